"""From a QRAM and its noise to a `Program`. The noise is multiplied out once, here."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jqram.model import checks
from jqram.model.channels import Branching
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.schedule import Phase, last_step
from jqram.model.state import State
from jqram.program import branches, memory, node_counters, operators, sites, sizing, steps, tilt
from jqram.program.anchors import Classes
from jqram.program.branches import Input
from jqram.program.hazards import Hazards
from jqram.program.inputs import Inputs
from jqram.program.kraus import SiteKraus, site_kraus
from jqram.program.no_jump import NoJumpFactor
from jqram.program.places import Places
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
    hazards: Hazards  # of the spots that this program draws
    rejection_scale: float  # about the most that post-selection can reject of one shot


class Model:
    """A QRAM with its noise. Every method starts from one of these."""

    def __init__(
        self, qram: QRAM, noise: Noise, postselect: int = 0, *, reweightable: bool = False
    ) -> None:
        """`reweightable` forgoes the shortcuts that would hide the likelihood of a pair."""
        self.qram, self.noise = qram, checks.instance("noise", noise, Noise)
        self.postselect = checks.integer("postselect", postselect, 0, qram.address_bits)
        self.places, self._reweightable = Places(qram, noise, reweightable), reweightable
        self._measured = qram.size - (qram.size >> self.postselect)

    def __getstate__(self) -> dict[str, Any]:
        """Cached tables are quicker to build again than to store."""
        return {name: value for name, value in vars(self).items() if not hasattr(Model, name)}

    @property
    def can_be_sampled(self) -> bool:
        """Does every channel send each level to one level?"""
        return not any(isinstance(stage.kraus, Branching) for stage in self.places.every_stage())

    @cached_property
    def kraus(self) -> SiteKraus:
        """What every sampling method starts from."""
        users = "fidelity" + " or filtration" * checks.exact_fits(self.qram, filtered=True)
        advice = f'method="exact" in {users}, or ' * checks.exact_fits(self.qram)
        for stage in self.places.every_stage():
            stage.check_sampled(advice)
        return site_kraus(self.qram, self.places)

    @cached_property
    def hazards(self) -> Hazards:
        """Those of the faults themselves."""
        return Hazards(self.qram, self.places, Classes(self.qram, self.places), self.kraus)

    @cached_property
    def is_guided(self) -> bool:
        """Do trajectories need a guide branch to draw their operators?"""
        return not self.kraus.is_unitary

    @cached_property
    def guided(self) -> tuple[Rule, Hazards]:
        """The rule of trajectories, and the hazards of its spots."""
        return self._with_hazards(guided_rule(self.kraus))

    def _with_hazards(self, rule: Rule) -> tuple[Rule, Hazards]:
        if not rule.is_marker.any():
            return rule, self.hazards
        return rule, Hazards(self.qram, self.places, self.hazards.classes, self.kraus, rule)

    def pairs(self, state: State, platform: str, shots: int | None = None) -> Compiled:
        """The program of `"pairs"`."""
        given, shortcuts = branches.for_pairs(self.qram, state), not self._reweightable
        rule, hazards = self._with_hazards(pair_rule(self.kraus, merge=shortcuts))
        if self.postselect:
            size = sizing.postselected_pairs(self.qram, hazards, platform, self._measured)
        else:
            same_path = given.same_path if shortcuts else 1.0
            size = sizing.pairs(self.qram, hazards, same_path, platform, shots)
        plain = self._compile(rule, hazards, given, size, whole_trees=False, drops_dead=shortcuts)
        if (hardware := plain.program.sites.hardware) is None:
            return plain
        tables, scale, spots = tilt.tilted(hazards, given, len(hardware.special))
        return plain._replace(
            program=replace(plain.program, tilt=tables),
            work=plain.work + spots,
            scale=scale,
            rejection_scale=float(scale + (1 - scale) * hardware.waking),
        )

    def trajectories(
        self, state: State, platform: str, shots: int | None = None, *, prune: bool
    ) -> Compiled:
        """The program of `"pruned"` or `"full"`."""
        given, (rule, hazards) = branches.for_trajectories(self.qram, state), self.guided
        size = sizing.trajectories(
            self.qram, hazards, given.count, platform, shots, prune, self._measured
        )
        return self._compile(
            rule, hazards, given, size, whole_trees=True, drops_dead=True, prunes=prune
        )

    def operator(self, platform: str, state: State | None, held_spots: float) -> Compiled:
        """The program that applies a query to any basis states. `state` is to draw guides from."""
        given = branches.for_trajectories(self.qram, state) if state else None
        rule, hazards = self.guided
        size = sizing.operator(self.qram, hazards, platform, held_spots)
        return self._compile(rule, hazards, given, size, whole_trees=True, drops_dead=False)

    def filtration(self, inputs: Inputs, level: int, method: str, platform: str) -> Compiled:
        """The program of error filtration, for QRAMs that differ from this one in words alone."""
        tables = inputs.for_pairs if method == "pairs" else inputs.for_trajectories
        if method == "pairs":
            rule, hazards = self._with_hazards(pair_rule(self.kraus))
            size = sizing.filtered_pairs(self.qram, hazards, platform, level)
        else:
            rule, hazards = self.guided
            size = sizing.filtered_trajectories(
                self.qram, hazards, platform, level, *tables.sizes, method == "pruned"
            )
        compiled = self._compile(
            rule,
            hazards,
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
        hazards: Hazards,
        given: Input | None,
        size: Size,
        *,
        whole_trees: bool,
        drops_dead: bool,
        prunes: bool = False,
    ) -> Compiled:
        qram, row, n = self.qram, rule.row, self.qram.address_bits
        phase = np.where(self.places.phases[Phase.ACTIVE, 1:], Phase.ACTIVE, Phase.IDLE)
        no_jump = NoJumpFactor(qram, rule.log_no_jump[row[np.arange(n), phase]])
        unit = hazards.unit if no_jump.is_trivial and not (whole_trees or self.postselect) else 1.0
        is_hardware = bool(self.postselect or self.places.apart or hazards.certain.any())
        is_hardware |= hazards.parts > 1 or len(rule.chance) > operators.USUAL_ROWS
        is_replayed = whole_trees and not drops_dead
        has_start = is_replayed or rule.chance[row[:, Phase.START]].any()
        schedule = steps.tables(n, qram.data_bits, qram.routers)
        words, function = memory.tables(qram)
        drawn = operators.tables(self.kraus, rule, is_hardware=is_hardware)
        by_node = None
        if is_hardware:
            by_node = node_counters.tables(qram, self.places, rule, size.shapes, len(drawn.targets))
        program = Program(
            layers=np.int32(n),
            last_step=np.int32(last_step(n, qram.data_bits)),
            unit=np.float32(unit),
            schedule=schedule[0],
            routed=schedule[1],
            sites=sites.tables(
                qram,
                hazards,
                row,
                unit,
                self._measured,
                whole_trees=whole_trees,
                is_hardware=is_hardware,
            ),
            operators=drawn,
            no_jump=no_jump.tables(size.shapes, given if whole_trees else None),
            by_node=by_node,
            memory=words,
            branches=(given or branches.for_pairs(qram, _NO_STATE)).tables,
            tilt=None,
            options=Options(
                is_guided=np.bool_(self.is_guided or not whole_trees),
                prunes=np.bool_(prunes),
                drops_dead=np.bool_(drops_dead),
                first_step=np.int32(not has_start),
                first_view=np.int32(size.first_view),
                gives_up=np.bool_(True),
                stride=np.int32(size.stride),
            ),
            protocol=None,
            qutrit=qram.routers == "qutrit",
            memory_function=function,
            shapes=size.shapes,
        )
        scale = float(hazards.in_tree > 0 if whole_trees else -np.expm1(-2 * hazards.on_worst_path))
        return Compiled(program, qram, size.least, size.work, scale, unit, no_jump, hazards, scale)
