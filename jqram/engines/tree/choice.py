"""What `method="auto"` picks for a tree. It reads no clock, so a seed always gives one result."""

from jqram.arguments import checks
from jqram.engines.protocol import Need, Request
from jqram.engines.shared.basis import working_branches
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import Filtration, Task

_FEW_BRANCHES = 16
_SMALL_TREE = 32  # spots in the whole tree, over those on one path


def method_for(tree: NoisyTree, task: Task, request: Request) -> str:
    """The method that should meet a request soonest."""
    if request.need is Need.STATES:
        return "pruned"
    if task.filtration is not None:
        return _for_filtration(tree, task.filtration)
    if request.need is not Need.FIDELITY:
        return "pairs"
    rtol = request.goal.rtol if request.goal else None
    # Pairs need about 1/rtol² samples.
    is_exact_sooner = rtol is not None and _exact_cost(tree.qram) * rtol**2 < 1
    if checks.exact_fits(tree.qram) and (is_exact_sooner or not tree.can_be_sampled):
        return "exact"
    return _for_shots(tree, task.state)


def _for_shots(tree: NoisyTree, state: State) -> str:
    """`"pairs"`, unless nearly every path is struck and a whole trajectory is cheap.

    Sampling only what goes wrong then gains nothing, while a trajectory averages over all of its
    pairs of branches at once.
    """
    spots = tree.hazards.on_path if tree.places.apart else tree.hazards.on_worst_path
    return "pruned" if spots > 1 and _is_trajectory_cheap(tree, state) else "pairs"


def _for_filtration(tree: NoisyTree, filtration: Filtration) -> str:
    """`"pairs"`, unless many of the calls are struck and a whole trajectory is cheap.

    The terms that pairs sample then cancel poorly. With qubit routers they cancel worse for each
    further bit of the bus. A channel that cannot be sampled gets `"exact"`, if that fits.
    """
    if not tree.can_be_sampled and checks.exact_fits(tree.qram, filtered=True):
        return "exact"
    strong = 1 / tree.qram.data_bits if tree.router.fetches_signs else 0.5
    if filtration.level < 2 or tree.hazards.on_path < strong:
        return "pairs"
    states = {*filtration.inputs.states, *filtration.inputs.ancillas}
    return "pruned" if all(_is_trajectory_cheap(tree, state) for state in states) else "pairs"


def _is_trajectory_cheap(tree: NoisyTree, state: State) -> bool:
    """Are there few branches, in a small tree?"""
    has_few_branches = working_branches(tree.qram, state) <= _FEW_BRANCHES
    return has_few_branches and tree.hazards.in_tree <= _SMALL_TREE * tree.hazards.on_worst_path


def _exact_cost(qram: QRAM) -> int:
    """Roughly how many pair samples take as long as the exact sum."""
    if qram.address_bits == 1:
        return 2000 << qram.data_bits
    return (15_000 if qram.router_levels > 2 else 5000) * 5**qram.data_bits
