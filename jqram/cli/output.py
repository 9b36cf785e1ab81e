"""Results as text for people."""

from jqram.aliases import Json
from jqram.model.channels import BUILT_IN
from jqram.model.noise import Noise
from jqram.model.state import State, bits_of
from jqram.model.task import Subject
from jqram.results.fidelity import FidelityResult
from jqram.results.filtration import FiltrationResult
from jqram.runtime.tally import with_error
from jqram.studies.report import Point
from jqram.studies.rows import OF_DESIGNS, PARAMETERS, READOUT


def fields(pairs: Json) -> str:
    """Names and values in two columns."""
    return table([[name, value] for name, value in pairs.items()])


def table(rows: list[list[object]]) -> str:
    """Left-aligned columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def simulated_fields(qram: Subject, state: State, noise: Noise) -> dict[str, str]:
    """What was simulated."""
    rates = [f"{name} {getattr(noise, name)}" for name in BUILT_IN if getattr(noise, name)]
    parts = [f"{', '.join(rates)} on {noise.sites} sites"] if rates else []
    parts += [f"{one.name} on {one.sites or noise.sites} sites" for one in noise.channels]
    parts += [f"gates {noise.gates}"] if noise.gates else []
    parts += [f"readout {noise.readout}"] if noise.readout else []
    parts += [f"{noise.calibration.name} at scale {noise.scale}"] if noise.calibration else []
    return {
        "qram": "n = {}, k = {}, {}".format(*bits_of(qram), qram._summary()),
        "input": f"{len(state):,} branches",
        "noise": "; ".join(parts) or "none",
    }


def result_fields(result: FidelityResult | FiltrationResult) -> dict[str, str]:
    """What was found."""
    source = {"method": result.method, "shots": f"{result.shots:,}"}
    if result.infidelity is None:
        return {"fidelity": "none: post-selection kept nothing", "success": "0"} | source
    found = {
        "fidelity": with_error(result.fidelity, result.stderr),
        "infidelity": f"{result.infidelity:.4g}",
    }
    if isinstance(result, FiltrationResult):
        found["success"] = with_error(result.success, result.success_stderr)
        found["base fidelity"] = with_error(result.base_fidelity, result.base_stderr)
        found["suppression"] = with_error(result.suppression, result.suppression_stderr)
        found["predicted"] = f"{result.predicted_suppression:.4g}"
    elif result.stderr:
        low, high = result.infidelity_interval()
        seen = found["infidelity"] if result.infidelity else "no failure seen"
        found["infidelity"] = f"{seen} (95%: {low:.4g} to {high:.4g})"
    if result.success < 1 or result.success_stderr:
        found["success"] = with_error(result.success, result.success_stderr)
    return found | source


def records(rows: list[Json]) -> str:
    """A table with a column for each key."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    return table([names, *([row.get(name, "") for name in names] for row in rows)])


def checks(rows: list[Json]) -> str:
    """The table of `jqram check`."""
    formats = {"routers": "", "noise": "", "check": "", "found": ".6g", "expected": ".6g"}
    return records(
        [
            {name: format(row[name], spec) for name, spec in (formats | {"allowed": ".1e"}).items()}
            | {"result": "ok" if row["passed"] else "MISMATCH"}
            for row in rows
        ]
    )


def points(found: list[Point]) -> str:
    """Parameters that all points share, and then a table of the rest."""
    if not found:
        return "no finished rows yet"
    given = [_flattened(point.parameters) for point in found]
    first = ["architecture"] * any("architecture" in one for one in given)
    names = list(dict.fromkeys([*first, *PARAMETERS, *(name for one in given for name in one)]))
    same = [n for n in names if all(one.get(n) == given[0].get(n) for one in given)]
    # Every size has its own random memory; a column of hashes helps only if nothing else differs.
    shown = [
        n for n in names if n not in (*same, "memory", "state", "ancilla", "circuit", "errors")
    ]
    if len({str([one.get(n) for n in shown]) for one in given}) < len(found):
        shown = [n for n in names if n not in same]
    rows = [
        {n: "" if one.get(n) is None else one[n] for n in shown} | result_fields(point.result)
        for one, point in zip(given, found, strict=True)
    ]
    headings = {*PARAMETERS, *OF_DESIGNS, READOUT, "calibration", "scale"} - {"method"}
    shared = {name: given[0][name] for name in same if name in headings}
    heading = ", ".join(f"{name} {value}" for name, value in shared.items() if value)
    return f"{heading}\n\n{records(rows)}"


def _flattened(parameters: Json) -> Json:
    """Channels by name, with each of their settings apart: a chip's would fill many lines."""
    names = [channel["name"] for channel in parameters["channels"]]
    flat = parameters | {"channels": " + ".join(names)}
    flat.pop("gate_counts", None)
    for i, (name, channel) in enumerate(zip(names, parameters["channels"], strict=True)):
        label = f"{name}#{names[: i + 1].count(name)}" if name in names[:i] else name
        flat |= _leaves(label, {key: x for key, x in channel.items() if key != "name"})
    return flat


def _leaves(path: str, value: object) -> Json:
    if not isinstance(value, dict):
        return {path: value}
    return {k: x for key, part in value.items() for k, x in _leaves(f"{path}.{key}", part).items()}
