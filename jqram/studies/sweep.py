"""`sweep`: run a grid of points into a results file, resuming whatever it already holds."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from typing import Any

from jqram.arguments import checks, seeds
from jqram.arguments.seeds import Seed
from jqram.files.text import PathLike
from jqram.filtering import filtration
from jqram.model.channels import Channel
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State, checked_state
from jqram.names import METHODS, ROUTERS
from jqram.runtime import hosts
from jqram.runtime.batches import Budget
from jqram.runtime.stopping import Goal
from jqram.studies import designs
from jqram.studies.designs import DesignTask, NamedDesign
from jqram.studies.grid import StateSource, Task, as_in, axis, distinct, state_for
from jqram.studies.identity import memory_id
from jqram.studies.journal import journal
from jqram.studies.report import Point, merge
from jqram.studies.rounds import complete
from jqram.tree.noise.model import Model


def sweep(
    address_bits: Any = None,
    *,
    out: PathLike | None = None,
    data_bits: Any = None,
    routers: Any = None,
    depolarizing: Any = None,
    damping: Any = None,
    heating: Any = None,
    gates: Any = None,
    sites: Any = None,
    noise: Noise | Sequence[Noise] | None = None,
    postselect: Any = 0,
    level: Any = None,
    channels: Sequence[Channel] = (),
    memory: Any = None,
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
    architecture: Any = None,
    circuit: Any = None,
) -> list[Point]:
    """Measure every combination of the arguments from `address_bits` to `level`.

    Each of those is one value or a list. Per-layer rates are one value, so they go in a list of
    their own: `depolarizing=[[1e-4, 2e-4]]`.

    Args:
        out: the CSV to append to. Shots that it already holds are not run again, and `"auto"`
            keeps the method that it holds for a point.
        noise: what the rates and `sites` are where those are not given; by default `Noise()`.
            `channels` come after its own.
        postselect: as in `fidelity`. Filtration has none.
        level: filtration levels, or None for the plain fidelity.
        memory: the words, in place of a random memory drawn with `memory_seed`. See `QRAM`
            for their forms, and for `pad`. It may also be a `QRAM`, or a list of them.
        routers: by default those of a `QRAM` that is given as the memory, or else `"qutrit"`.
        state: a `State`, or a function from the QRAM to one; uniform by default. So is `ancilla`,
            which is by default the state.
        architecture: designs to build for each QRAM, in place of the tree. Each is a name in
            `jqram.architectures`, such as `"qrom"` or `"hybrid:2"`, or a function from the QRAM to
            a `Circuit`. In a list, None is the tree. A `Circuit` is taken as it is.
        circuit: designs of your own: a `Circuit` or an OpenQASM file, a list of them, or a dict by
            name. A function that makes a state is given the circuit.

    The rest are as in `fidelity`, and a point's result is the one that it or `filtration` gives.

    >>> points = sweep([2, 3], depolarizing=[1e-3, 1e-2], shots=100)
    >>> [(p.parameters["address_bits"], p.parameters["depolarizing"]) for p in points]
    [(2, 0.001), (2, 0.01), (3, 0.001), (3, 0.01)]
    """
    goal, seed, budget = Goal.checked(shots, rtol), seeds.checked(seed), Budget(memory_budget)
    rates = {"depolarizing": depolarizing, "damping": damping, "heating": heating, "gates": gates}
    noises = list(_noises(noise, channels, **rates, sites=sites))
    levels = [t if t is None else filtration.checked_levels(t)[0] for t in axis("level", level)]
    runs = list(product(axis("postselect", postselect), levels))
    memory_seed = seeds.checked(memory_seed, "memory_seed")
    checks.one_of("method", method, METHODS)

    def checked_tasks() -> dict[str, Any]:
        architectures, circuits = designs.sorted_out(architecture, circuit)
        subjects: list[QRAM | NamedDesign] = []
        if architectures or not circuits or address_bits is not None or memory is not None:
            qrams = _qrams(address_bits, data_bits, routers, memory, pad, memory_seed)
            grid = product(architectures or [None], qrams)
            subjects += [qram if x is None else designs.built(x, qram) for x, qram in grid]
        elif any(x is not None for x in (data_bits, routers, pad)):
            raise ValueError("a circuit fixes its own data_bits, routers and words")
        subjects += circuits
        named = (name for x in subjects if isinstance(x, NamedDesign) for name in x.circuit.widths)
        rest = state, ancilla, noises, runs, method, tuple(dict.fromkeys(named))
        tasks = distinct(task for subject in subjects for task in _tasks(subject, *rest))
        for task in tasks.values():
            task.check(budget)
        return tasks

    with hosts.stoppable():
        tasks = hosts.together(checked_tasks)
        opened: Any = nullcontext(([], lambda row: None)) if out is None else journal(out)
        with opened as (stored, append):
            if method == "auto":
                held = {row.point for row in stored}
                tasks = distinct(as_in(task, held) for task in tasks.values())
            done = complete(tasks, stored, append, goal, seed, budget, progress)
    points = [merge(rows) for rows in done]
    for point in points:
        goal.warn_if_missed(point.result)
    return points


def _noises(bases: Any, channels: Sequence[Channel], **given: Any) -> Iterator[Noise]:
    axes = {name: axis(name, values) for name, values in given.items() if values is not None}
    more = Noise(channels=channels).channels
    for base, *values in product(
        axis("noise", Noise() if bases is None else bases), *axes.values()
    ):
        changed = dict(zip(axes, values, strict=True))
        yield replace(
            checks.instance("noise", base, Noise), **changed, channels=(*base.channels, *more)
        )


def _qrams(
    address_bits: Any, data_bits: Any, routers: Any, memory: Any, pad: int | None, seed: int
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


def _as_asked(qram: QRAM, address_bits: Any, data_bits: Any, routers: str | None) -> QRAM:
    """A user's QRAM, with the routers of the grid. Its words fix its size."""
    checks.instance("each memory", qram, QRAM)
    for name, asked in ("address_bits", address_bits), ("data_bits", data_bits):
        if asked not in (None, getattr(qram, name)):
            raise ValueError(f"{name} is {asked}, but the memory is a {qram}; leave {name} out")
    other = copy.copy(qram)
    other.routers = qram.routers if routers is None else checks.one_of("routers", routers, ROUTERS)
    return other


def _tasks(
    subject: QRAM | NamedDesign,
    state: StateSource,
    ancilla: StateSource,
    noises: list[Noise],
    runs: list[tuple[Any, int | None]],
    method: str,
    registers: tuple[str, ...],
) -> Iterator[Task | DesignTask]:
    """`registers` are those of all designs of the sweep."""
    qram = subject if isinstance(subject, QRAM) else subject.qram or subject.circuit
    psi, phi = state_for(qram, State.uniform if state is None else state), state_for(qram, ancilla)
    (psi := checked_state("state", psi)).check_fits(qram)
    if phi is not None:
        checked_state("ancilla", phi).check_fits(qram)
    words = memory_id(subject) if isinstance(subject, QRAM) else ""
    for noise, (postselect, level) in product(noises, runs):
        if postselect and level is not None:
            raise ValueError("filtration takes no postselect; sweep the two one after the other")
        if isinstance(subject, QRAM):
            yield Task(Model(subject, noise, postselect), words, psi, phi, level, method).chosen()
        else:
            yield DesignTask(
                subject, noise, postselect, psi, phi, level, method, registers
            ).chosen()
