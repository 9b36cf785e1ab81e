"""Finding what the faults of some shots changed: the unreliable branches, and a global phase.

Lanes give each branch's amplitude only against copy 0. The phase of copy 0 itself is the product of
what it gains at every spot of the tree, so it takes a second lane, which holds the spots that may
give any.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int32

from jqram.arrays import host, logarithms, ragged
from jqram.arrays.bits import lowest_bit
from jqram.engines.shared.basis import ideal_query, working_state
from jqram.engines.tree.faults import pruning
from jqram.engines.tree.faults.pruning import BranchLanes
from jqram.engines.tree.faults.tree_spots import SpotList, TreeSpots
from jqram.engines.tree.hardware import gate_errors
from jqram.engines.tree.methods import effects
from jqram.engines.tree.methods.effects import Effects, GuidedShots, Request
from jqram.engines.tree.methods.noisy_query import Listed, NoisyQuery
from jqram.engines.tree.nodes import node_of
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.program import Program
from jqram.engines.tree.tables import sizing
from jqram.model.qram import has_hadamards
from jqram.model.state import State
from jqram.runtime.batches import MemoryLimit


class ShotLanes(NamedTuple):
    """The lanes of some whole shots. With a guide, the first lane of each is the background's."""

    shots: Int32[Array, ""]  # how many there are
    ends: Int32[Array, " shots"]  # prefix sums of their numbers of lanes
    has_reliable: Bool[Array, " shots"]
    chosen: BranchLanes


class ChangedBranches(NamedTuple):
    """All that sets the final states of some shots apart from that of a faultless query."""

    lanes: ShotLanes
    effects: Effects  # by lane
    phase: Int32[Array, "shots 2 digits"]  # of copy 0, as in `logarithms`


def _may_gain_a_phase(trees: TreeSpots, guide: Array, phases: Array) -> Array:
    """Can each spot give copy 0 a phase?

    If idle routers wait, nothing reaches a node off the guide's path unless there is a spot above
    it. A lone spot there finds its qudit idle, and few operators give level 0 a phase. If routers
    do not wait, a stray bit travels to the last layer, where a fetch may flip the sign.
    """
    program = trees.program
    ends, _, shot, anchor, spots = trees.listed
    is_live = ragged.slots(len(anchor)) < ends[-1]
    if not program.router.waits:
        return is_live
    is_below_a_spot = (trees.subtrees.struck_above & (-2 * lowest_bit(anchor))) != 0
    first, count = trees.on_anchor(shot, anchor)
    is_on_path = node_of(ragged.gather(guide, shot), lowest_bit(anchor)) == anchor
    part = gate_errors.part_of(program, spots, anchor, 0 * first)[0]
    when_idle = ragged.gather(
        phases[:, 0], (part.row, program.operators.draw(part.row, part.choice))
    )
    is_reached = is_below_a_spot | (count > 1) | (is_on_path & program.options.is_guided)
    return is_live & (is_reached | (when_idle != 0).any(axis=(1, 2)))


def _plan(
    program: Program, listed: SpotList, guide: tuple[Array, Array], prunes: Array, phases: Array
) -> tuple[tuple[GuidedShots, ShotLanes, Request, Request], None]:
    """Lanes for as many of the listed shots as fit, and one more for each that may gain a phase."""
    program = replace(program, options=program.options._replace(prunes=prunes))
    size = program.shapes.lanes
    pruned = pruning.prune(program, listed, guide, jnp.int32(program.options.is_guided))
    stop, count = pruning.whole_shots(program, pruned, jnp.int32(0))
    shots = jnp.minimum(jnp.minimum(stop, listed.shots), size)
    chosen = pruning.choose_lanes(program, pruned, jnp.int32(0), count)
    chosen = chosen._replace(foreseen=None)  # type: ignore[arg-type]
    no = jnp.bool_(False)
    yes = jnp.bool_(True)
    branches = Request(chosen.shot, chosen.address, chosen.bus, count, no, no)

    is_held = _may_gain_a_phase(pruned.trees, guide[0], phases)
    is_due = is_held & (listed.shot < shots)
    shot, count = ragged.true_slots(
        ragged.scatter("set", jnp.zeros(size, bool), listed.shot, True, is_due)
    )
    guides = Request(shot, *ragged.gather(guide, shot), count, no, yes)
    lanes = ShotLanes(shots, pruned.lane_ends, pruned.has_reliable, chosen)
    return (
        GuidedShots(listed, pruned.trees.subtrees, *guide, is_held),
        lanes,
        branches,
        guides,
    ), None


def _global_phase(
    program: Program, listed: SpotList, guides: Request, found: Effects, phases: Array
) -> tuple[Array, None]:
    """Add up the phases that copy 0 gained in each shot, at its spots and from the fetches."""
    (level, _), operator = program.operators.levels_and_operator(found.outcome)
    gained = ragged.gather(phases, (program.operators.row(found.outcome), level, operator))
    shot = jnp.repeat(listed.shot, gate_errors.most_parts(program))
    zero = jnp.zeros((len(listed.ends), *gained.shape[1:]), jnp.int32)
    total = ragged.scatter("add", zero, shot, gained, found.outcome >= 0)
    is_negated = found.has_run & found.is_first_negated
    return logarithms.negated(
        total, ragged.scatter("set", 0 * listed.ends, guides.shot, 1, is_negated)
    ), None


class StateQuery:
    """A noisy query of one input state.

    Attributes:
        state: the input in the working basis.
        address, bus, amplitude: its branches, in the order of the output. That is the user's order,
            or sorted if there are Hadamards.
        place: where in that order the branch of each rank is.
        right_bus, sign: what a faultless query gives each branch.
    """

    def __init__(
        self,
        noisy_tree: NoisyTree,
        state: State,
        memory_limit: MemoryLimit,
        prunes: bool,
        held_spots: float,
    ) -> None:
        self.noisy_tree = noisy_tree
        self._prunes = prunes
        self.noisy = NoisyQuery(noisy_tree, memory_limit, state, held_spots)
        self.state = working = working_state(noisy_tree.qram, state)
        self.address = working.addresses
        self.bus = working.data
        self.amplitude = working.amplitudes
        self.place = working.order
        self.has_hadamards = has_hadamards(noisy_tree.qram)
        self.bus_basis = "x" if self.has_hadamards else "z"
        self.right_bus, self.sign = ideal_query(noisy_tree.qram, self.address, self.bus)

    @cached_property
    def no_jump(self) -> np.ndarray:
        """The logarithm of what the no-jump operators give each branch, if it is reliable."""
        return self.noisy.no_jump.log(self.address, self.bus)

    @cached_property
    def _phases(self) -> np.ndarray:
        """The phase of each operator's entry, as [row, level, operator, as in `logarithms`]."""
        rows, width, levels = self.noisy.launch.compiled.program.operators.targets.shape
        digits = logarithms.to_digits(1j * np.angle(self.noisy_tree.kraus.phase).swapaxes(1, 2))
        return host.padded(digits, (rows, levels, width), np.int32)

    @property
    def shots_at_once(self) -> float:
        """About how many shots fill the program."""
        shapes = self.noisy.launch.capacity.sizes
        spots = self.noisy_tree.guided[1].spots_in_tree
        lanes = sizing.lanes_of_a_shot(self.noisy_tree, len(self.state), self._prunes)
        share = max((lanes + self.noisy_tree.is_guided) / shapes.lanes, spots / shapes.spots)
        listed = int(self.noisy.launch.compiled.program.options.shots_per_list)
        return min(1 / share if share else np.inf, shapes.shots, listed)

    def changes(self, shots: Listed) -> ChangedBranches:
        """Those of as many of some listed shots as fit, which is at least one."""
        planned = self.noisy.on_device(_plan, *shots, np.bool_(self._prunes), self._phases)
        guided, lanes, branches, guides = planned
        followed = self.noisy.on_device(effects.apply, guided, guides)
        phase = self.noisy.on_device(_global_phase, guided.listed, guides, followed, self._phases)
        return ChangedBranches(lanes, self.noisy.on_device(effects.apply, guided, branches), phase)
