"""What `method="auto"` picks for filtration. It reads no clock, so a seed gives one result."""

from jqram.arguments import checks
from jqram.estimators.choice import is_trajectory_cheap
from jqram.filtering.inputs import FiltrationInputs
from jqram.tree.noise.model import Model


def choose_method(model: Model, inputs: FiltrationInputs, level: int) -> str:
    """`"pairs"`, unless many of the calls are struck and a whole trajectory is cheap.

    The terms that pairs sample then cancel poorly. With qubit routers they cancel worse for each
    further bit of the bus. A channel that cannot be sampled gets `"exact"`, if that fits.
    """
    qram = model.qram
    if not model.can_be_sampled and checks.exact_fits(qram, filtered=True):
        return "exact"
    strong = 1 / qram.data_bits if model.router.fetches_signs else 0.5
    if level < 2 or model.hazards.on_path < strong:
        return "pairs"
    states = {*inputs.states, *inputs.ancillas}
    return "pruned" if all(is_trajectory_cheap(model, state) for state in states) else "pairs"
