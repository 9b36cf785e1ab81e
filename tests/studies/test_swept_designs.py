"""Sweeps over architectures and circuits, their files, and the same from the command line."""

import csv
import json
import shutil
from functools import partial

import pytest

import jqram
from jqram import QRAM, Circuit, Noise, State, architectures, sweep
from tests.cases import ROOT

DEVICE = """
step_time = "100 ns"
t1 = "100 us"
[register.work]
t1 = "50 us"
dephasing = 1e-3
[gates]
2 = 0
3 = 4e-3
"""
RELAXATION = jqram.thermal_relaxation({"*": 100, "work": 50}, time=0.1)
NOISE = Noise(channels=[RELAXATION, jqram.dephasing({"*": 0, "work": 1e-3})], gates={2: 0, 3: 4e-3})


def cells(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_points_are_what_the_library_gives(tmp_path):
    out, listed = (
        tmp_path / "results.csv",
        ["qrom", "hybrid:1", partial(architectures.select_swap, swap_bits=1)],
    )
    noise = Noise({"work": 1e-3, "router": 2e-3}, gates={3: 1e-3})
    options = {"architecture": listed, "routers": ["qubit", "qutrit"], "noise": noise, "out": out}
    points = sweep(3, **options, shots=500)
    names = [(x.parameters["architecture"], x.parameters["routers"]) for x in points]
    assert names == [
        ("qrom", None),
        ("hybrid:1", "qubit"),
        ("hybrid:1", "qutrit"),
        ("select_swap:1", None),
    ]
    design = architectures.qrom(QRAM.random(3))
    alone = jqram.fidelity(
        design, State.uniform(design), Noise({"work": 1e-3}, gates={3: 1e-3}), 500
    )
    assert points[0].result == alone
    row, cost = cells(out)[0], design.resources()
    assert [int(row[name]) for name in ("qubits", "steps", "toffolis")] == [6, cost.steps, 12]
    assert json.loads(row["gate_counts"]) == cost.gates
    assert points == jqram.report(out) == sweep(3, **options, shots=500)
    assert len(cells(out)) == 4
    assert [x.result.shots for x in sweep(3, **options, shots=700)] == [700] * 4
    assert len(jqram.plot.points(points, x="toffolis").containers) == 4


def test_circuits_are_known_by_their_content_and_their_names_stay_text(tmp_path):
    def design(word):
        return Circuit(address=1, bus=1, work=1).x("bus", where={"address": word})

    out, options = tmp_path / "results.csv", {"depolarizing": 0.01, "sites": "all", "shots": 100}
    first = sweep(circuit={"=1+1": design(0)}, postselect=[0, "work"], out=out, **options)
    second = sweep(circuit={"=1+1": design(1)}, out=out, **options)
    assert jqram.report(out) == first + second
    assert first[1].result.success < first[0].result.success == 1
    assert [row["architecture"] for row in cells(out)] == ['"=1+1"'] * 3
    assert sweep(circuit={"=1+1": design(1)}, out=out, **options) == second
    assert len(cells(out)) == 3
    assert sweep(architecture=design(1), **options)[0].result == second[0].result


@pytest.mark.parametrize("name", ["format_1.csv", "format_2.csv"])
def test_older_files_keep_their_points_when_a_design_joins_them(name, tmp_path):
    out = shutil.copy(ROOT / "tests" / "studies" / name, tmp_path)
    before, ids = jqram.report(out), [row["point"] for row in cells(out)]
    new = sweep(2, architecture="qrom", depolarizing=1e-3, shots=100, out=out)
    assert jqram.report(out) == before + new
    assert [row["point"] for row in cells(out)][:-1] == ids
    assert {row["format"] for row in cells(out)} == {"jqram-results-3"}
    assert jqram.report(out, ROOT / "tests" / "studies" / name) == before + new


def test_a_stored_file_of_format_3_opens_and_resumes(tmp_path):
    out = shutil.copy(ROOT / "tests" / "studies" / "format_3.csv", tmp_path)
    stored, count = jqram.report(out), len(cells(out))
    options = {"depolarizing": 1e-3, "gates": {3: 2e-3}, "postselect": [0, "work"], "shots": 300}
    assert sweep(3, architecture=["qrom", "hybrid:2"], out=out, **options) == stored
    assert len(cells(out)) == count == 4


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_device_file_for_a_design(tmp_path):
    (path := tmp_path / "chip.toml").write_text(DEVICE)
    design = architectures.qrom(QRAM.random(3))
    assert jqram.load_noise(path) == jqram.load_noise(path, design) == NOISE
    with pytest.raises(ValueError, match=r"chip.toml: .*got 'work'"):
        jqram.load_noise(path, Circuit(address=1, bus=1))
    with pytest.raises(ValueError, match=r"a QRAM has no \[register\]"):
        jqram.load_noise(path, QRAM.random(3))
    path.write_text("damping = 0.1\n[router]\ndamping = 0.2")
    tree = architectures.fanout(QRAM.random(2))
    assert jqram.load_noise(path, tree) == Noise(damping={"*": 0.1, "router": 0.2})


def test_the_command_line(cli, tmp_path):
    design, chip = architectures.qrom(QRAM.random(3)), tmp_path / "chip.toml"
    (program := tmp_path / "mine.qasm").write_text(jqram.to_qasm(design))
    chip.write_text(DEVICE)
    usual = "--noise", chip, "--shots", 500, "--json"
    built_in, own = ("--architecture", "qrom", "--address-bits", 3), ("--circuit", program)
    for flags, circuit in (built_in, design), (own, jqram.load_circuit(program)):
        wanted = jqram.fidelity(circuit, State.uniform(circuit), NOISE, 500).to_dict()
        code, output, errors = cli("fidelity", *flags, *usual)
        assert (code, errors, json.loads(output)) == (0, "", wanted)
    flags = "--architecture", "fanout", "--address-bits", 2, "--circuit", program
    assert cli("sweep", *flags, "--out", tmp_path / "all.csv", *usual)[0] == 0
    lines = cli("report", tmp_path / "all.csv")[1].splitlines()
    assert [line.split()[0] for line in lines[2:]] == ["architecture", "fanout", "mine.qasm"]
    flags = "--circuit", program, "--register", "address=2,1,0", "--register", "bus=bus"
    assert "6 qubits" in cli("fidelity", *flags, "--gates", 1e-3, "--postselect", "work")[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"address_bits": 2, "architecture": "brigade"}, "architecture must be one of"),
        ({"address_bits": 2, "architecture": "qrom:2"}, "only select_swap and hybrid"),
        ({"address_bits": 2, "architecture": "qrom", "damping": {"wrok": 0.1}}, "got 'wrok'"),
        ({"address_bits": 2, "architecture": lambda qram: qram}, "what an architecture returns"),
        ({"architecture": "qrom"}, "give address_bits"),
        ({"circuit": Circuit(address=1, bus=1), "data_bits": 2}, "fixes its own"),
        ({"circuit": [3]}, "each circuit"),
    ],
)
def test_bad_input_writes_nothing(options, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        sweep(out=tmp_path / "results.csv", **options)
    assert not list(tmp_path.iterdir())


MEASURING = {"architecture": "qrom", "uncompute": ["toffoli", "measure"], "gates": 0.01}


@pytest.mark.filterwarnings("ignore:none of this noise")
def test_readout_errors_move_a_file_to_format_4(tmp_path):
    out = shutil.copy(ROOT / "tests" / "studies" / "format_3.csv", tmp_path)
    before = jqram.report(out)
    points = sweep(2, **MEASURING, readout=[0.02, [0.01, 0.05]], shots=500, out=out)
    assert {row["format"] for row in cells(out)} == {"jqram-results-4"}
    assert jqram.report(out) == before + points
    names = [point.parameters["architecture"] for point in points]
    assert names == ["qrom"] * 2 + ["qrom:measure"] * 2
    design = architectures.qrom(QRAM.random(2), uncompute="measure")
    noise = Noise(gates=0.01, readout=[0.01, 0.05])
    assert points[3].result == jqram.fidelity(design, State.uniform(design), noise, 500)
    assert points[3].parameters["readout"] == [0.01, 0.05]
    with pytest.raises(ValueError, match="uncompute needs"):
        sweep(2, architecture="fanout", uncompute="measure")


def test_readout_errors_come_from_flags_and_device_files(tmp_path, cli):
    design = architectures.qrom(QRAM.random(2), uncompute="measure")
    wanted = jqram.fidelity(
        design, State.uniform(design), Noise(readout=[0.01, 0.05]), method="exact"
    )
    device = tmp_path / "device.toml"
    device.write_text("readout = 0.3\n[register.work]\nreadout = [0.01, 0.05]\n")
    common = "--architecture qrom --uncompute measure --address-bits 2 --method exact --json"
    for flags in ["--readout", "0.01,0.05"], ["--noise", device]:
        code, output, errors = cli("fidelity", *common.split(), *flags)
        assert code == 0, errors
        assert json.loads(output)["fidelity"] == pytest.approx(wanted.fidelity, abs=1e-12)
    assert wanted.infidelity > 0.01
    code, _, errors = cli("fidelity", "--address-bits", 2, "--readout", 0.1)
    assert (code, "readout" in errors) == (2, True)
