"""`sweep`: run a grid of points into a results file, resuming whatever it already holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

from jqram.aliases import OneOrMany, PathLike, RateLike, Seed, Words
from jqram.arguments import checks, seeds
from jqram.engines.choice import method_names
from jqram.model.channels import Channel
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State, checked_state
from jqram.model.task import FiltrationInputs, Task
from jqram.runtime import hosts
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.stopping import Goal
from jqram.studies import designs
from jqram.studies.designs import NamedDesign, NamedTree
from jqram.studies.grid import axis, state_for
from jqram.studies.journal import journal
from jqram.studies.points import PlannedPoint, distinct
from jqram.studies.report import Point, merge
from jqram.studies.rounds import complete
from jqram.studies.rows import Row
from jqram.typing import Architecture, CircuitSource, StateSource
from jqram.verbs import filtration


def sweep(
    address_bits: OneOrMany[int] | None = None,
    *,
    out: PathLike | None = None,
    data_bits: OneOrMany[int] | None = None,
    routers: OneOrMany[str] | None = None,
    depolarizing: OneOrMany[RateLike] | None = None,
    damping: OneOrMany[RateLike] | None = None,
    heating: OneOrMany[RateLike] | None = None,
    gates: OneOrMany[RateLike] | None = None,
    sites: OneOrMany[str] | None = None,
    noise: Noise | Sequence[Noise] | None = None,
    postselect: OneOrMany[int | str | Sequence[str]] = 0,
    level: OneOrMany[int | None] = None,
    channels: Sequence[Channel] = (),
    memory: Words | OneOrMany[QRAM] | None = None,
    pad: int | None = None,
    memory_seed: Seed = 0,
    state: StateSource = None,
    ancilla: StateSource = None,
    shots: int | None = None,
    rtol: float | None = None,
    seed: Seed = 0,
    method: str = "auto",
    memory_budget: float | None = None,
    progress: bool | None = None,
    architecture: OneOrMany[Architecture] = None,
    circuit: OneOrMany[CircuitSource] | Mapping[str, CircuitSource] | None = None,
    uncompute: OneOrMany[str] | None = None,
    readout: OneOrMany[RateLike] | None = None,
    scale: OneOrMany[float] | None = None,
) -> list[Point]:
    """Measure every combination of some parameters, in a study that can be stopped and resumed.

    Each argument from `address_bits` to `level` is one value or a list of values. Rates by layer
    are one value, so they go in a list of their own, as in `depolarizing=[[1e-4, 2e-4]]`.

    Args:
        address_bits: n. It may be left out if `memory` or `circuit` fixes it.
        out: a CSV file to append the results to. Shots that it already holds are not run again.
        data_bits: k. By default it is 1, or that of the `memory`.
        routers: `"qutrit"` or `"qubit"`. By default it is `"qutrit"`, or that of a `QRAM` given as
            `memory`.
        depolarizing: the rate of depolarizing, as in `Noise`.
        damping: the rate of damping.
        heating: the rate of heating.
        gates: the rate of gate errors.
        sites: where the channels act, as in `Noise`.
        noise: a noise model to start from. The five arguments above replace its values if they are
            given.
        postselect: as in `fidelity`. Filtration has none.
        level: the level of error filtration, or None for the plain fidelity.
        channels: further channels for every point. They act after those of `noise`.
        memory: the words, in any form that `QRAM` takes, or a `QRAM`, or a list of QRAMs. By
            default the words are random.
        pad: the word with which to fill a list of words up to a power of two.
        memory_seed: selects the random words.
        state: the input, or a function from each QRAM or circuit to its input. By default it is
            uniform.
        ancilla: the ancilla of filtration, in the same forms. By default it is the input.
        shots: how many shots each point gets, 10,000 by default. With `rtol` it is a cap.
        rtol: run until the standard error is at most this share of the infidelity. There is a
            warning if the cap on `shots` comes first.
        seed: selects the random shots. All points share it, so their errors are correlated.
        method: as in `fidelity`. `"auto"` keeps the method that the file already holds for a point.
        memory_budget: bytes of working memory, 512 MiB on a CPU. It never changes a result.
        progress: whether to show a bar. By default, long runs show one in terminals and notebooks.
        architecture: designs to build for each QRAM, in place of the tree. Each is a name in
            `jqram.architectures`, such as `"qrom"` or `"hybrid:2"`, or a function from the QRAM to
            a `Circuit`. In a list, None is the tree.
        circuit: designs of your own. That is a `Circuit` or an OpenQASM file, a list of them, or a
            dict by name.
        uncompute: `"toffoli"`, `"measure"` or both, for the architectures `"qrom"` and
            `"select_swap"`. A name may also say so itself, as in `"qrom:measure"`.
        readout: the readout errors, as in `Noise`. A pair is one value, so it goes in a list.
        scale: the share of a chip's errors that act, for a `noise` from `as_noise`.

    Returns:
        A list with a `Point` for each combination. Its result is the one that `fidelity` or
        `filtration` gives.

    Raises:
        ValueError: if any point is invalid, before anything runs. Also if `out` is no results file,
            or another sweep is writing to it.

    Examples:
        >>> import jqram
        >>> points = jqram.sweep([2, 3], depolarizing=[1e-3, 1e-2], shots=100)
        >>> [(p.parameters["address_bits"], p.parameters["depolarizing"]) for p in points]
        [(2, 0.001), (2, 0.01), (3, 0.001), (3, 0.01)]
    """
    goal = Goal.checked(shots, rtol)
    seed = seeds.checked(seed)
    memory_limit = MemoryLimit(memory_budget)
    rates = {"depolarizing": depolarizing, "damping": damping, "heating": heating, "gates": gates}
    noises = list(_noises(noise, channels, **rates, sites=sites, readout=readout, scale=scale))
    levels = [t if t is None else filtration.checked_levels(t)[0] for t in axis("level", level)]
    runs = list(product(axis("postselect", postselect), levels))
    memory_seed = seeds.checked(memory_seed, "memory_seed")
    checks.one_of("method", method, ["auto", *method_names()])

    def checked_points() -> dict[str, PlannedPoint]:
        architectures, circuits = designs.sorted_out(architecture, circuit)
        architectures = designs.with_uncompute(architectures, uncompute)
        subjects: list[NamedTree | NamedDesign] = []
        if architectures or not circuits or address_bits is not None or memory is not None:
            qrams = _qrams(address_bits, data_bits, routers, memory, pad, memory_seed)
            if architectures:
                subjects += [designs.built(*pair) for pair in product(architectures, qrams)]
            else:
                subjects += map(NamedTree, qrams)
        elif any(x is not None for x in (data_bits, routers, pad)):
            raise ValueError("a circuit fixes its own data_bits, routers and words")
        subjects += circuits
        registers = tuple(dict.fromkeys(name for one in subjects for name in one.registers))
        return distinct(
            PlannedPoint.checked(task, method, subject.parameters, memory_limit)
            for subject in subjects
            for task in _tasks(subject, state, ancilla, noises, runs, registers)
        )

    with hosts.stoppable():
        planned = hosts.together(checked_points)
        with _no_journal() if out is None else journal(out) as (stored, append):
            if method == "auto":
                held = {row.point for row in stored}
                planned = distinct(point.as_in(held) for point in planned.values())
            done = complete(planned, stored, append, goal, seed, memory_limit, progress)
    points = [merge(rows) for rows in done]
    for point in points:
        goal.warn_if_missed(point.result)
    return points


@contextmanager
def _no_journal() -> Iterator[tuple[list[Row], Callable[[Row], None]]]:
    yield [], lambda row: None


def _noises(bases: object, channels: Sequence[Channel], **given: object) -> Iterator[Noise]:
    axes = {name: axis(name, values) for name, values in given.items() if values is not None}
    more = Noise(channels=channels).channels
    for base, *values in product(
        axis("noise", Noise() if bases is None else bases), *axes.values()
    ):
        changed = dict(zip(axes, values, strict=True))
        checks.instance("noise", base, Noise)
        yield replace(base, **changed, channels=(*base.channels, *more))._snapshot()


def _qrams(
    address_bits: object,
    data_bits: object,
    routers: object,
    memory: Any,
    pad: int | None,
    seed: int,
) -> list[QRAM]:
    if address_bits is None and memory is None:
        raise ValueError("give address_bits or a memory")
    if memory is None and pad is not None:
        raise ValueError("pad needs a memory")
    sizes = axis("address_bits", address_bits), axis("data_bits", data_bits)
    given = list(memory) if isinstance(memory, list | tuple) else [memory]
    if given and isinstance(given[0], QRAM):
        if pad is not None:
            raise ValueError("pad is for a list of words, and a QRAM has all of its own")
        return [_as_asked(*one) for one in product(given, *sizes, axis("routers", routers))]
    grid = product(*sizes, axis("routers", "qutrit" if routers is None else routers))
    if memory is None:
        return [QRAM.random(n, 1 if k is None else k, seed, kind) for n, k, kind in grid]
    return [QRAM(memory, k, kind, address_bits=n, pad=pad) for n, k, kind in grid]


def _as_asked(qram: QRAM, address_bits: object, data_bits: object, routers: str | None) -> QRAM:
    """A user's QRAM, with the routers of the grid. Its words fix its size."""
    checks.instance("each memory", qram, QRAM)
    for name, asked in ("address_bits", address_bits), ("data_bits", data_bits):
        if asked not in (None, getattr(qram, name)):
            raise ValueError(f"{name} is {asked}, but the memory is a {qram}; leave {name} out")
    return qram if routers is None else qram._with_routers(routers)


def _tasks(
    named: NamedTree | NamedDesign,
    state: StateSource,
    ancilla: StateSource,
    noises: list[Noise],
    runs: list[tuple[object, int | None]],
    registers: tuple[str, ...],
) -> Iterator[Task]:
    """`runs` are pairs of a `postselect` and a level. `registers` are those of all designs."""
    made_for = named.qram or named.subject
    psi = state_for(made_for, State.uniform if state is None else state)
    phi = state_for(made_for, ancilla)
    if phi is not None:
        checked_state("ancilla", phi).check_fits(made_for)
    for noise, (postselect, level) in product(noises, runs):
        if postselect and level is not None:
            raise ValueError("filtration takes no postselect; sweep the two one after the other")
        task = Task.checked(named.subject, psi, noise, postselect)
        task = replace(task, other_registers=registers)
        if level is None:
            yield task
        else:
            inputs = FiltrationInputs((task.subject,), (task.state,), (phi or task.state,))
            yield task.filtered(inputs, level)
