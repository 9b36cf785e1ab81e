"""From a QRAM and its noise to a `Program`. The noise is multiplied out once, here."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jqram.model import checks
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.schedule import noisy
from jqram.model.state import State
from jqram.program import branches, memory, operators, sizing, steps
from jqram.program.branches import Input
from jqram.program.hazards import Hazards
from jqram.program.inputs import Inputs
from jqram.program.kraus import SiteKraus, composites, site_kraus
from jqram.program.no_jump import NoJumpFactor
from jqram.program.rules import Rule, guided_rule, pair_rule
from jqram.program.shapes import Shapes
from jqram.program.sizing import Size
from jqram.program.tables import Options, Program

_NO_STATE = State([0], [0], [1])


class Compiled(NamedTuple):
    """A program, with what the host must know to launch it and to read its results."""

    program: Program
    qram: QRAM
    least: Shapes  # below these, a single shot might not fit
    work: float  # about how many paths a shot runs, on any machine
    scale: float  # about the most that one shot can lose
    unit: float  # `Program.unit`, in double precision
    no_jump: NoJumpFactor


class Model:
    """A QRAM with its noise. Every method starts from one of these."""

    def __init__(
        self,
        qram: QRAM,
        noise: Noise,
        kraus: SiteKraus | None = None,
        *,
        reweightable: bool = False,
    ) -> None:
        """`kraus` replaces the operators of `noise`, for spots that are given and not drawn.
        `reweightable` forgoes the shortcuts that would hide the likelihood of a pair."""
        self.qram, self.noise = qram, checks.instance("noise", noise, Noise)
        self.noisy = noisy(qram.address_bits, qram.data_bits, noise.sites)
        self.composites, self._reweightable = composites(qram, noise, reweightable), reweightable
        drawn = site_kraus(qram, self.composites)
        self.kraus = kraus or drawn
        self.hazards = Hazards(qram, drawn.chance, self.noisy)

    @cached_property
    def is_guided(self) -> bool:
        """Do trajectories need a guide branch to draw their operators?"""
        return not self.kraus.is_unitary

    def pairs(self, state: State, platform: str, shots: int | None = None) -> Compiled:
        """The program of `"pairs"`."""
        given, shortcuts = branches.for_pairs(self.qram, state), not self._reweightable
        rule = pair_rule(self.kraus, merge=shortcuts)
        same_path = given.same_path if shortcuts else 1.0
        size = sizing.pairs(self.qram, self.hazards, same_path, platform, shots)
        return self._compile(rule, given, size, whole_trees=False, drops_dead=shortcuts)

    def trajectories(
        self, state: State, platform: str, shots: int | None = None, *, prune: bool
    ) -> Compiled:
        """The program of `"pruned"` or `"full"`."""
        given = branches.for_trajectories(self.qram, state)
        size = sizing.trajectories(self.qram, self.hazards, given.count, platform, shots, prune)
        rule = guided_rule(self.kraus)
        return self._compile(rule, given, size, whole_trees=True, drops_dead=True, prunes=prune)

    def operator(self, platform: str, state: State | None, held_spots: float) -> Compiled:
        """The program that applies a query to any basis states. `state` is to draw guides from."""
        given = branches.for_trajectories(self.qram, state) if state else None
        size = sizing.operator(self.qram, self.hazards, platform, held_spots)
        rule = guided_rule(self.kraus)
        return self._compile(rule, given, size, whole_trees=True, drops_dead=False)

    def filtration(self, inputs: Inputs, level: int, method: str, platform: str) -> Compiled:
        """The program of error filtration, for QRAMs that differ from this one in words alone."""
        tables = inputs.for_pairs if method == "pairs" else inputs.for_trajectories
        if method == "pairs":
            rule = pair_rule(self.kraus)
            size = sizing.filtered_pairs(self.qram, self.hazards, platform, level)
        else:
            rule = guided_rule(self.kraus)
            size = sizing.filtered_trajectories(
                self.qram, self.hazards, platform, level, *tables.sizes, method == "pruned"
            )
        compiled = self._compile(
            rule,
            None,
            size,
            whole_trees=method != "pairs",
            drops_dead=True,
            prunes=method == "pruned",
        )
        program = replace(
            compiled.program,
            memory=inputs.memory[0],
            memory_function=inputs.memory[1],
            branches=tables.branches,
            protocol=tables.protocol(level, None if method == "pairs" else compiled.no_jump),
        )
        return compiled._replace(program=program)

    def _compile(
        self,
        rule: Rule,
        given: Input | None,
        size: Size,
        *,
        whole_trees: bool,
        drops_dead: bool,
        prunes: bool = False,
    ) -> Compiled:
        qram, hazards = self.qram, self.hazards
        no_jump = NoJumpFactor(qram, rule.log_no_jump, self.noisy)
        unit = hazards.unit if no_jump.is_trivial and not whole_trees else 1.0
        schedule = steps.tables(qram.address_bits, qram.data_bits, qram.routers, self.noise.sites)
        words, function = memory.tables(qram)
        program = Program(
            layers=np.int32(qram.address_bits),
            last_step=np.int32(len(self.noisy)),
            unit=np.float32(unit),
            schedule=schedule[0],
            routed=schedule[1],
            sites=hazards.tables(unit, whole_trees=whole_trees),
            operators=operators.tables(self.kraus, rule),
            no_jump=no_jump.tables(size.shapes, given if whole_trees else None),
            memory=words,
            branches=(given or branches.for_pairs(qram, _NO_STATE)).tables,
            options=Options(
                is_guided=np.bool_(self.is_guided or not whole_trees),
                prunes=np.bool_(prunes),
                drops_dead=np.bool_(drops_dead),
                first_view=np.int32(size.first_view),
                gives_up=np.bool_(True),
                stride=np.int32(size.stride),
            ),
            protocol=None,
            qutrit=qram.routers == "qutrit",
            memory_function=function,
            shapes=size.shapes,
        )
        scale = hazards.in_tree > 0 if whole_trees else -np.expm1(-2 * hazards.on_worst_path)
        return Compiled(program, qram, size.least, size.work, float(scale), unit, no_jump)
