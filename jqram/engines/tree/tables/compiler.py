"""Putting the tables of a model together into a `Program`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jqram.engines.shared import memory, states
from jqram.engines.tree.hardware import certain_sites, gate_errors, node_rates, postselection
from jqram.engines.tree.noise.hazards import Hazards
from jqram.engines.tree.noise.no_jump import NoJumpFactor
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.noise.rules import Rule
from jqram.engines.tree.program import Options, Program
from jqram.engines.tree.tables import odds, operators, timing
from jqram.engines.tree.tables.sizing import Size
from jqram.model.qram import QRAM
from jqram.model.schedule import Activity
from jqram.model.state import State

_NO_STATE = State([0], [0], [1])


class Compiled(NamedTuple):
    """A program, with what the host must know to launch it and to read its results."""

    program: Program
    qram: QRAM
    work: float  # about how many paths a shot runs, on any machine
    unit: float  # `Program.unit`, in double precision
    no_jump: NoJumpFactor
    hazards: Hazards  # of the spots that this program draws
    scale: float  # about the most that one shot can lose
    rejection_scale: float  # about the most that post-selection can reject of one shot

    def with_tables(self, **tables: Any) -> "Compiled":
        """With some fields of the program replaced."""
        return self._replace(program=replace(self.program, **tables))

    def with_options(self, **switches: int) -> "Compiled":
        """With some of its `Options` replaced."""
        options = self.program.options
        typed = {name: type(getattr(options, name))(value) for name, value in switches.items()}
        return self.with_tables(options=options._replace(**typed))


def compile_program(
    noisy_tree: NoisyTree,
    size: Size,
    state: states.ListedState | None,
    pair_rule: tuple[Rule, Hazards] | None = None,
) -> Compiled:
    """A program for pairs if their rule is given, and otherwise one that lists whole trees."""
    qram = noisy_tree.qram
    rule, hazards = pair_rule or noisy_tree.guided
    no_jump = NoJumpFactor(noisy_tree, rule)
    words, function = memory.tables(qram)
    unit = hazards.unit if pair_rule and no_jump.is_trivial and not noisy_tree.postselect else 1.0
    is_hardware = bool(noisy_tree.postselect or noisy_tree.places.apart or hazards.certain.any())
    is_hardware |= hazards.parts > 1 or len(rule.chance) > operators.USUAL_ROWS
    listed = pair_rule and postselection.waking_spots(hazards, noisy_tree.measured_layers)[:2]
    program = Program(
        layers=np.int32(qram.address_bits),
        unit=np.float32(unit),
        timing=timing.tables(noisy_tree.schedule, noisy_tree.router),
        odds=odds.tables(hazards, rule.row, unit, listed, is_hardware=is_hardware),
        operators=operators.tables(noisy_tree.kraus, rule, is_hardware=is_hardware),
        no_jump=no_jump.tables(size.shapes, None if pair_rule else state),
        memory=words,
        branches=(state or states.for_pairs(qram, _NO_STATE)).tables,
        options=Options(
            is_guided=np.bool_(bool(pair_rule) or noisy_tree.is_guided),
            prunes=np.bool_(False),
            drops_annihilated=np.bool_(True),
            first_step=np.int32(not rule.chance[rule.row[:, Activity.START]].any()),
            first_depth=np.int32(size.first_depth),
            gives_up=np.bool_(True),
            shots_per_list=np.int32(size.shots_per_list),
        ),
        router=noisy_tree.router,
        memory_function=function,
        shapes=size.shapes,
    )
    if is_hardware:  # all four or none, so that there are only two programs to compile
        classes = len(program.odds.hazard)
        program = replace(
            program,
            certain_sites=certain_sites.tables(hazards, classes),
            gate_errors=gate_errors.tables(hazards, classes),
            node_rates=node_rates.tables(noisy_tree, rule, program),
            postselection=postselection.tables(hazards, noisy_tree.measured_layers),
        )
    scale = float(-np.expm1(-2 * hazards.on_worst_path) if pair_rule else hazards.in_tree > 0)
    return Compiled(program, qram, size.work, unit, no_jump, hazards, scale, scale)
