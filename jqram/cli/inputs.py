"""The objects that the flags describe."""

import argparse
from itertools import product

from jqram.aliases import Json
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.files.calibration import load_changed
from jqram.files.circuit import load_circuit
from jqram.files.memory import load_qram
from jqram.files.state import load_state
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.names import RATES
from jqram.studies.designs import built, with_uncompute

EXAMPLE_ADDRESS_BITS = 10
EXAMPLE_DEPOLARIZING = 1e-4


def sampling(args: argparse.Namespace) -> Json:
    """The sampling flags as keyword arguments."""
    names = "shots", "rtol", "seed", "method", "memory_budget", "progress"
    return {name: getattr(args, name) for name in names}


def rates(args: argparse.Namespace) -> Json:
    """The rates and the sites that were given."""
    given = {name: getattr(args, name) for name in (*RATES, "gates", "readout", "scale", "sites")}
    return {name: value for name, value in given.items() if value is not None}


def noises(
    args: argparse.Namespace,
    path: str | None,
    flags: list[Json],
    qram: QRAM | None = None,
) -> list[Noise]:
    """The noise of each set of flags, over that of a file if one was named."""
    if path is None:
        return [Noise(**given) for given in flags]
    for given in flags:  # a bad flag is no fault of the file
        Noise(**{name: value for name, value in given.items() if name != "scale"})
        checks.real("--scale", given.get("scale", 1), 0, 1)
    return load_changed(path, qram, flags, is_design=bool(args.architecture or args.circuit))


def noise_grid(args: argparse.Namespace) -> list[Noise]:
    """Every combination of a sweep's files, rates and sites."""
    axes = rates(args)
    flags = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    return [noise for path in args.noise or [None] for noise in noises(args, path, flags)]


def memory_file(args: argparse.Namespace, data_bits: int | None, routers: str) -> QRAM:
    """The QRAM of --memory."""
    options = {"base": args.base, "pad": args.pad, "skip_rows": args.skip_rows}
    return load_qram(args.memory, data_bits, routers, **options)


def refuse_file_options(args: argparse.Namespace) -> None:
    """With no memory file, its options would be silently ignored."""
    if args.base or args.skip_rows or args.pad is not None:
        raise ValueError("--base, --pad and --skip-rows need --memory FILE")
    if args.register and not args.circuit:
        raise ValueError("--register needs --circuit FILE")


def input_state(args: argparse.Namespace, qram: QRAM | Circuit) -> State:
    """The state of --state or --branches, or the uniform one."""
    if args.branches is not None:
        return State.random(qram, args.branches, args.memory_seed)
    return state_file(args, args.state, qram) or State.uniform(qram)


def state_file(args: argparse.Namespace, path: str | None, qram: QRAM | Circuit) -> State | None:
    """The state in a file, if one was named."""
    return None if path is None else load_state(path, qram, base=args.state_base)


def circuit_file(args: argparse.Namespace, path: str) -> Circuit:
    """The design of --circuit."""
    return load_circuit(path, **dict(args.register or ()))


def simulated(args: argparse.Namespace) -> tuple[QRAM | Circuit, State, Noise]:
    """What the flags describe. With no size, memory or rate, that is the built-in example."""
    given = rates(args)
    n = args.address_bits
    (architecture,) = with_uncompute([args.architecture], args.uncompute)
    if args.circuit is not None:
        fixed = n, args.data_bits, args.memory, args.architecture, args.routers
        if any(flag is not None for flag in fixed):
            raise ValueError(
                "--circuit fixes the design, its size and its words, so it takes no "
                "--address-bits, --data-bits, --memory, --architecture or --routers"
            )
        refuse_file_options(args)
        circuit = circuit_file(args, args.circuit)
        return circuit, input_state(args, circuit), noises(args, args.noise, [given])[0]
    routers = args.routers or "qutrit"
    if args.memory is not None:
        qram = memory_file(args, args.data_bits, routers)
        if n not in (None, qram.address_bits):
            raise ValueError(f"--address-bits is {n}, but {args.memory} has {qram.size} words")
    else:
        refuse_file_options(args)
        if n is None:
            n = EXAMPLE_ADDRESS_BITS
            if given.keys() <= {"sites"} and args.noise is None:
                given["depolarizing"] = EXAMPLE_DEPOLARIZING
        k = 1 if args.data_bits is None else args.data_bits
        qram = QRAM.random(n, k, args.memory_seed, routers)
    if architecture is not None:
        design = built(architecture, qram).circuit
        return design, input_state(args, qram), noises(args, args.noise, [given])[0]
    return qram, input_state(args, qram), noises(args, args.noise, [given], qram)[0]
