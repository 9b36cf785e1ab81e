import json
import os

import pytest

import jqram
from jqram.cli import commands
from jqram.engines.tree.noise.no_jump import NoJumpFactor
from tests.cases import ROOT, output_of


def test_no_flags_runs_the_example(python):
    output = output_of(python("-m", "jqram", "fidelity"))
    assert "n = 10" in output
    assert "fidelity    0.91" in output


def test_info(cli):
    found = json.loads(cli("info", "--json")[1])
    assert found["version"] == jqram.__version__
    assert found["backend"] in cli("info")[1]
    assert found["devices"]


def test_fidelity_mirrors_the_library(cli):
    flags = "--address-bits 3 --data-bits 2 --routers qubit --sites all --branches 5"
    flags += " --shots 2e2 --seed 4"
    noise = "--depolarizing", "1e-3,2e-3,0", "--damping", '{"data": 0.01}'
    code, output, _ = cli(
        "fidelity", *flags.split(), *noise, "--method", "pruned", "--memory-budget", "8M", "--json"
    )
    qram = jqram.QRAM.random(3, 2, routers="qubit")
    inputs = (
        qram,
        jqram.State.random(qram, 5),
        jqram.Noise([1e-3, 2e-3, 0], {"data": 0.01}, sites="all"),
    )
    assert (code, json.loads(output)) == (0, jqram.fidelity(*inputs, 200, 4, "pruned").to_dict())


def test_filtration_of_files(cli, tmp_path):
    (tmp_path / "memory.csv").write_text("1,0,1,1")
    (tmp_path / "ancilla.csv").write_text("1,0,1")
    flags = (
        "filtration",
        "--memory",
        tmp_path / "memory.csv",
        "--depolarizing",
        0.005,
        "--method",
        "exact",
    )
    assert round(json.loads(cli(*flags, "--level", 2, "--json")[1])["suppression"], 2) == 3.21
    found = json.loads(
        cli(*flags, "--level", 1, 4, "--ancilla", tmp_path / "ancilla.csv", "--json")[1]
    )
    assert [round((1 - r["success"]) / r["base_infidelity"], 2) for r in found] == [0.93, 1.76]
    assert "suppression" in cli(*flags)[1]


def test_sweep_report_and_plot(cli, tmp_path):
    out, image = tmp_path / "results.csv", tmp_path / "figure.png"
    code, table, _ = cli(
        "sweep", "--address-bits", 2, 3, "--depolarizing", 1e-3, 1e-2, "--shots", 100, "--out", out
    )
    assert (code, table) == cli("report", out)[:2]
    points = json.loads(cli("report", out, "--json")[1])
    assert [(p["address_bits"], p["depolarizing"], p["shots"]) for p in points] == [
        (n, rate, 100) for n in (2, 3) for rate in (1e-3, 1e-2)
    ]
    assert cli("plot", out, "--out", image)[0] == 0
    assert image.read_bytes().startswith(b"\x89PNG")
    flags = "--where", "depolarizing=1e-2", "--size", 4, 3, "--title", "Ours"
    assert cli("plot", out, "--out", tmp_path / "figure.pdf", *flags)[0] == 0
    document = (tmp_path / "figure.pdf").read_bytes()
    assert (b"/FontFile2" in document, b"/MediaBox [ 0 0 288 216 ]" in document) == (True, True)
    assert cli("plot", out, "--out", tmp_path / "figure.svg", *flags)[0] == 0
    drawing = (tmp_path / "figure.svg").read_text()
    assert ("Ours" in drawing, "depolarizing" in drawing) == (True, False)
    for flags in ("--where", "level"), ("--where", "colour=red"), ("--size", 0, 3):
        assert cli("plot", out, "--out", image, *flags)[0] == 2
    assert cli("plot", out, "--out", out)[0] == 2
    assert cli("plot", out, "--out", tmp_path / "nowhere" / "figure.png")[0] == 2


def test_a_missed_rtol_is_a_warning(cli):
    code, output, errors = cli(
        "fidelity", "--depolarizing", 1e-14, "--method", "pruned", "--rtol", 0.1, "--shots", 50
    )
    assert (code, "no failure seen" in output, "warning: rtol" in errors) == (0, True, True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fidelity --depolarizing 1.5", "[0, 1]"),
        ("fidelity --damping -1e-3", "[0, 1]"),
        ("fidelity --heating nan", "[0, 1]"),
        ("fidelity --heating high", "not a rate"),
        ("fidelity --address-bits 2 --heating 0,001", "decimal point"),
        ("fidelity --address-bits 31", "limit of 30"),
        ("fidelity --address-bits 0", "address_bits"),
        ("fidelity --data-bits 0", "data_bits"),
        ("fidelity --shots 0", "shots"),
        ("fidelity --seed -1", "seed"),
        ("fidelity --method exact", "pairs"),
        ("fidelity --memory missing.txt", "missing.txt"),
        ("fidelity --pad 0", "--memory"),
        ("filtration --level 99", "level"),
        ("sweep --out results.csv", "--address-bits"),
        ("report missing.csv", "missing.csv"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_exits_with_2(cli, line, cause):
    code, output, errors = cli(*line.split())
    assert (code, output) == (2, "")
    assert cause in errors


@pytest.mark.parametrize("flag", ["--help", "--version", "fidelity --help"])
def test_help_does_not_import_jax(python, flag):
    process = python("-X", "importtime", "-m", "jqram", *flag.split())
    output, imported = process.communicate()
    assert (process.returncode, "jqram" in output) == (0, True)
    assert "argparse" in imported
    assert not {"jax", "numpy"} & set(imported.split())


def test_no_cache_holds_for_one_command(cli, monkeypatch):
    def folder(*flags):
        code, output, _ = cli("fidelity", *flags)
        assert code == 0
        return output.strip()

    monkeypatch.setattr(commands, "fidelity", lambda _: (None, os.environ["JQRAM_CACHE_DIR"]))
    monkeypatch.setenv("JQRAM_CACHE_DIR", "mine")
    assert (folder(), folder("--no-cache"), os.environ["JQRAM_CACHE_DIR"]) == ("mine", "", "mine")
    monkeypatch.delenv("JQRAM_CACHE_DIR")
    assert (folder("--no-cache"), "JQRAM_CACHE_DIR" in os.environ) == ("", False)


def test_report_and_plot_start_no_backend(python, tmp_path):
    stored = ROOT / "tests" / "studies" / "format_2.csv"
    for flags in ("report", stored), ("plot", stored, "--out", tmp_path / "figure.png"):
        assert output_of(python("-m", "jqram", *flags, JAX_PLATFORMS="absent"))


def test_check_passes_and_notices_a_small_error(cli, monkeypatch):
    code, output, _ = cli("check")
    assert (code, output.count(" ok\n"), "MISMATCH" in output) == (0, 39, False)
    usual = NoJumpFactor.log
    monkeypatch.setattr(NoJumpFactor, "log", lambda *given: usual(*given) * (1 + 1e-6))
    monkeypatch.setattr("jqram.cli.check.tree._SHOTS", {})
    monkeypatch.setattr("jqram.cli.check.table.ROUTERS", ["qutrit"])
    code, output, _ = cli("check", "--json")
    failed = {row["noise"] for row in json.loads(output)["checks"] if not row["passed"]}
    assert (code, failed) == (1, {"with damping"})
