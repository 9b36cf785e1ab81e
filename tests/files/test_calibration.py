"""Device files, and the flags that go with them."""

import json

import numpy as np
import pytest

import jqram
from jqram import Noise, per_node
from tests.cases import ROOT

EXAMPLE = ROOT / "docs" / "device.toml"


def loaded(tmp_path, text, qram=None):
    (tmp_path / "chip.toml").write_text(text, "utf-8")
    return jqram.load_noise(tmp_path / "chip.toml", qram)


def test_the_example():
    t1, t2 = (
        {"router": per_node({(1, 0): own}, usual), "data": usual}
        for own, usual in ((20, 65), (15, 33))
    )
    channels = [
        jqram.thermal_relaxation(t1, t2, 0.1),
        jqram.heating(1e-3, "start"),
        jqram.damping({"router": per_node({(2, 3): 1.0})}, "all"),
    ]
    gates = {"routing": 3e-3, "internal_swap": 2e-3}
    assert jqram.load_noise(EXAMPLE) == Noise(sites="all", channels=channels, gates=gates)


def test_layers_qudits_sites_and_own_channels(tmp_path):
    text = """
    depolarizing = [1e-3, 2e-3]
    gates = 0.01
    sites = {default = "inner", bit_flip = "all"}
    [data]
    bit_flip = 0.1
    [[node]]
    layer = 1
    position = [0, 1]
    routing = 0.5
    [[channel]]
    qubit = [[[1, 0], [0, "1j"]]]
    qudit = "data"
    twirled = true
    """
    own = jqram.Channel([np.diag([1, 1j])], qudit="data").twirled()
    gates = {"routing": per_node({(1, 0): 0.5, (1, 1): 0.5}, 0.01), "internal_swap": 0.01}
    channels = [jqram.bit_flip({"data": 0.1}, "all"), own]
    assert loaded(tmp_path, text) == Noise([1e-3, 2e-3], 0, 0, "inner", channels, gates)


@pytest.mark.parametrize("t1", ["0.065ms", "65000 ns", "65 µs", "6.5e-5 s"])
def test_units(tmp_path, t1):
    noise = loaded(tmp_path, f't1 = "{t1}"\nt2 = "33 us"\nstep_time = "0.1 us"')
    assert noise.channels == (jqram.thermal_relaxation(65, 33, 0.1),)


def test_t2_may_be_capped_or_absent_and_words_have_any_case(tmp_path):
    start = 't1 = "10 us"\nstep_time = "1 us"\nsites = "ALL"\n'
    assert loaded(tmp_path, start) == Noise(
        sites="all", channels=[jqram.thermal_relaxation(10, time=1)]
    )
    capped = jqram.thermal_relaxation(10, 21, 1, cap_t2=True)
    assert loaded(tmp_path, start + 't2 = "21 us"\ncap_t2 = true').channels == (capped,)
    dead = loaded(tmp_path, '[[node]]\nlayer = 0\nposition = 0\nqudit = "Data"\ndead = true')
    assert dead.channels == (jqram.damping({"data": per_node({(0, 0): 1.0})}, "all"),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('T1 = "65 us"', "unknown key 'T1' in the file; did you mean 't1'"),
        ("[gates]\nswap = 0.1", r"unknown key 'swap' in \[gates\]"),
        ("[[node]]\nlayer = 1\nposition = 0\nded = true", r"'ded' in \[\[node\]\] number 1"),
        ("[[node]]\nlayer = 1\nposition = 2\ndead = true", r"node \(1, 2\) is outside the tree"),
        ("[[node]]\nlayer = 3\nposition = 2\ndead = true", r"node \(3, 2\) is outside the tree"),
        ("[[node]]\nlayer = 1\ndead = true", "no position"),
        ("[node]\nlayer = 1", "double brackets"),
        ('t1 = "10 us"\nt2 = "21 us"\nstep_time = "1 ns"', "t2 = 21 is more than 2·t1 = 20"),
        ('t1 = 65\nt2 = "33 us"', "t1 must be a time with its unit"),
        ('t1 = "65 us"\nt2 = "33 us"', "step_time"),
        ("damping = 2", "damping must be a number in"),
        ("damping = true", "damping must be a number in"),
        ("damping = [0.1, 0.2]", "one for each layer"),
        ("format = 2", "reads only format = 1"),
        ("damping = ", "invalid TOML"),
        ("", "no noise"),
    ],
)
def test_bad_files(tmp_path, text, cause):
    with pytest.raises(ValueError, match=rf"chip\.toml: .*{cause}"):
        loaded(tmp_path, text, jqram.QRAM.random(3))


def test_the_flags(cli):
    flags = "--address-bits", 3, "--noise", EXAMPLE, "--gates", 0.01, "--postselect", 2
    code, output, _ = cli("fidelity", *flags, "--shots", 200, "--json")
    qram, noise = jqram.QRAM.random(3), jqram.load_noise(EXAMPLE)
    noise = Noise(sites="all", channels=noise.channels, gates=0.01)
    wanted = jqram.fidelity(qram, jqram.State.uniform(qram), noise, 200, postselect=2)
    assert (code, json.loads(output)) == (0, wanted.to_dict())


def test_flags_replace_a_rate_that_has_its_own_sites(cli, tmp_path):
    loaded(tmp_path, 'damping = 0.3\nheating = 0.01\nsites = {damping = "all"}')
    flags = "--address-bits", 1, "--noise", tmp_path / "chip.toml", "--method", "exact", "--json"
    qram, wanted = jqram.QRAM.random(1), []
    for rate in 0, 0.02:
        noise = Noise(channels=[jqram.damping(rate, "all"), jqram.heating(0.01)])
        wanted.append(jqram.fidelity(qram, jqram.State.uniform(qram), noise, method="exact"))
    assert json.loads(cli("fidelity", *flags, "--damping", 0.02)[1]) == wanted[1].to_dict()
    points = json.loads(
        cli("sweep", *flags, "--damping", 0, 0.02, "--out", tmp_path / "out.csv")[1]
    )
    assert [point["fidelity"] for point in points] == [result.fidelity for result in wanted]


def test_a_sweep_over_files_prints_only_how_they_differ(cli, tmp_path):
    loaded(tmp_path, EXAMPLE.read_text("utf-8").replace("65 us", "95 us"))
    flags = "--noise", EXAMPLE, tmp_path / "chip.toml", "--out", tmp_path / "out.csv"
    heading, _, *table = cli("sweep", "--address-bits", 3, "--shots", 20, *flags)[1].splitlines()
    assert "channels thermal_relaxation + heating + damping," in heading
    assert [line.split()[1] for line in table] == ["thermal_relaxation.t1.data", "65.0", "95.0"]
    assert table[0].split()[2] == "fidelity"


def test_the_command_says_when_nothing_is_kept(cli):
    flags = "--address-bits", 1, "--heating", 1, "--sites", "all", "--postselect", 1
    code, output, _ = cli("fidelity", *flags, "--method", "exact")
    assert code == 0
    assert "kept nothing" in output
    assert "nan" not in output.lower()
