"""What `method="auto"` picks. It reads no clock, so a seed always gives the same result."""

from jqram.arguments import checks
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.runtime.stopping import Goal
from jqram.tree.inputs.basis import working_branches
from jqram.tree.noise.model import Model

_FEW_BRANCHES = 16
_SMALL_TREE = 32  # spots in the whole tree, over those on one path


def choose_method(model: Model, state: State, goal: Goal) -> str:
    """The method that should meet the goal soonest. Pairs need about 1/rtol² samples."""
    qram = model.qram
    if goal.rtol is not None and checks.exact_fits(qram) and _exact_cost(qram) * goal.rtol**2 < 1:
        return "exact"
    return method_for_shots(model, state)


def method_for_shots(model: Model, state: State) -> str:
    """`"pairs"`, unless nearly every path is struck and a whole trajectory is cheap.

    Sampling only what goes wrong then gains nothing, while a trajectory averages over all of its
    pairs of branches at once. A channel that cannot be sampled gets `"exact"`, if that fits.
    """
    if not model.can_be_sampled and checks.exact_fits(model.qram):
        return "exact"
    is_struck = model.hazards.on_path > 1 if model.places.apart else model.hazards.on_worst_path > 1
    return "pruned" if is_struck and is_trajectory_cheap(model, state) else "pairs"


def is_trajectory_cheap(model: Model, state: State) -> bool:
    """Are there few branches, in a small tree?"""
    branches, hazards = working_branches(model.qram, state), model.hazards
    return branches <= _FEW_BRANCHES and hazards.in_tree <= _SMALL_TREE * hazards.on_worst_path


def _exact_cost(qram: QRAM) -> int:
    """Roughly how many pair samples take as long as the exact sum."""
    if qram.address_bits == 1:
        return 2000 << qram.data_bits
    return (15_000 if qram.router_levels > 2 else 5000) * 5**qram.data_bits
