"""What each command does. Each returns its result twice: for --json, and as text."""

import argparse
import platform
from functools import partial
from pathlib import Path

import jax

import jqram
from jqram.aliases import Json
from jqram.circuits.circuit import Circuit
from jqram.cli import inputs, output
from jqram.runtime import hosts
from jqram.studies.grid import axis

Printed = tuple[Json | list[Json], str]


def fidelity(args: argparse.Namespace) -> Printed:
    simulated = inputs.simulated(args)
    result = jqram.fidelity(*simulated, postselect=args.postselect, **inputs.sampling(args))
    return result.to_dict(), output.fields(
        output.simulated_fields(*simulated) | output.result_fields(result)
    )


def filtration(args: argparse.Namespace) -> Printed:
    qram, state, noise = inputs.simulated(args)
    ancilla = inputs.state_file(args, args.ancilla, qram)
    levels = list(args.level)
    results = jqram.filtration(qram, state, noise, levels, ancilla, **inputs.sampling(args))
    rows = output.records([{"level": r.level} | output.result_fields(r) for r in results])
    objects = [result.to_dict() for result in results]
    text = f"{output.fields(output.simulated_fields(qram, state, noise))}\n\n{rows}"
    return objects if len(objects) > 1 else objects[0], text


def sweep(args: argparse.Namespace) -> Printed:
    memory = None
    data_bits = args.data_bits
    if args.memory is not None:
        narrowest = min(data_bits) if data_bits else None
        qram = hosts.together(partial(inputs.memory_file, args, narrowest, "qutrit"))
        memory = qram.memory
        data_bits = axis("data_bits", data_bits or qram.data_bits)
    elif args.address_bits is None and not args.circuit:
        raise ValueError("give --address-bits or --memory, or --circuit")
    else:
        inputs.refuse_file_options(args)
    points = jqram.sweep(
        args.address_bits,
        out=args.out,
        data_bits=data_bits,
        routers=args.routers,
        architecture=args.architecture,
        uncompute=args.uncompute,
        circuit=hosts.together(partial(_circuits, args)),
        noise=hosts.together(partial(inputs.noise_grid, args)),
        postselect=args.postselect,
        level=args.level,
        memory=memory,
        memory_seed=args.memory_seed,
        state=partial(inputs.input_state, args),
        ancilla=None
        if args.ancilla is None
        else partial(jqram.load_state, args.ancilla, base=args.state_base),
        **inputs.sampling(args),
    )
    return [point.to_dict() for point in points], output.points(points)


def _circuits(args: argparse.Namespace) -> dict[str, Circuit] | None:
    """Each is named for its file, with the folder if two would have one name."""
    names = [Path(path).name for path in args.circuit or ()]
    names = names if len(set(names)) == len(names) else args.circuit
    paths = zip(names, args.circuit or (), strict=True)
    return {name: inputs.circuit_file(args, path) for name, path in paths} or None


def report(args: argparse.Namespace) -> Printed:
    points = jqram.report(*args.files)
    return [point.to_dict() for point in points], output.points(points)


def plot(args: argparse.Namespace) -> Printed:
    from jqram.cli import figure  # Matplotlib is slow to import, and only this command needs it

    figure.write(jqram.report(*args.files), args)
    return {"out": args.out}, f"wrote {args.out}"


def check(args: argparse.Namespace) -> Printed:
    from jqram.cli.check import table  # it imports most of the library

    machine, heading = info(args)
    rows = list(table.rows())
    failed = sum(not row["passed"] for row in rows)
    verdict = f"all {len(rows)} checks passed"
    if failed:
        verdict = (
            f"{failed} of {len(rows)} checks FAILED, so do not trust results from this machine. "
            "Try another version of JAX, and remove any XLA_FLAGS"
        )
    text = f"{heading}\n\n{output.checks(rows)}\n\n{verdict}"
    return machine | {"passed": not failed, "checks": rows}, text


def info(args: argparse.Namespace) -> tuple[Json, str]:
    devices = [f"{device} ({device.device_kind})" for device in jax.devices()]
    found = {
        "version": jqram.__version__,
        "python": platform.python_version(),
        "jax": jax.__version__,
        "backend": jax.default_backend(),
    }
    return found | {"devices": devices}, output.fields(found | {"devices": ", ".join(devices)})
