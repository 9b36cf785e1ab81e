"""A QRAM together with its noise. The noise is multiplied out once, here."""

from functools import cached_property

from jqram.arguments import checks
from jqram.engines.tree.noise.anchors import Classes
from jqram.engines.tree.noise.hazards import Hazards
from jqram.engines.tree.noise.kraus import SiteKraus, site_kraus
from jqram.engines.tree.noise.places import Places
from jqram.engines.tree.noise.rules import Rule, guided_rule
from jqram.model.channels import Branching
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.router_types import ROUTER_TYPES


class NoisyTree:
    """What every method starts from."""

    def __init__(
        self, qram: QRAM, noise: Noise, postselect: int = 0, *, reweightable: bool = False
    ) -> None:
        """`reweightable` forgoes the shortcuts that would hide the likelihood of a sample."""
        if noise._has_readout_errors():
            raise ValueError("readout errors are for a Circuit that measures, and a QRAM does not")
        if noise.calibration is not None:
            raise ValueError(
                "the calibration of a chip is for a circuit that was compiled for it, and not for "
                "a QRAM; see architectures and to_qiskit"
            )
        self.qram = qram
        self.noise = noise
        self.postselect = postselect
        self.measured_layers = qram.size - (qram.size >> self.postselect)
        self.places = Places(qram, self.noise, reweightable)
        self.reweightable = reweightable
        self.router = ROUTER_TYPES[qram.routers]
        self.schedule = self.places.schedule

    def __getstate__(self) -> dict[str, object]:
        """Cached tables are quicker to build again than to store."""
        return {name: value for name, value in vars(self).items() if not hasattr(NoisyTree, name)}

    @property
    def can_be_sampled(self) -> bool:
        """Does every channel send each level to one level?"""
        return not any(isinstance(stage.kraus, Branching) for stage in self.places.every_stage())

    @cached_property
    def kraus(self) -> SiteKraus:
        """The Kraus set of every site. Asking for it refuses a channel that cannot be sampled."""
        users = "fidelity" + " or filtration" * checks.exact_fits(self.qram, filtered=True)
        advice = f'method="exact" in {users}, or ' * checks.exact_fits(self.qram)
        for stage in self.places.every_stage():
            stage.check_sampled(advice)
        return site_kraus(self.router, self.places)

    @cached_property
    def hazards(self) -> Hazards:
        """Those of the faults themselves."""
        return Hazards(self.router, self.places, Classes(self.qram, self.places), self.kraus)

    @cached_property
    def is_guided(self) -> bool:
        """Do the odds of the operators depend on the state, so that a shot needs a guide?"""
        return not self.kraus.is_unitary

    @cached_property
    def guided(self) -> tuple[Rule, Hazards]:
        """The rule by which copy 0 decides the operators, and the hazards of its spots."""
        return self.with_hazards(guided_rule(self.kraus))

    def with_hazards(self, rule: Rule) -> tuple[Rule, Hazards]:
        """A rule, and the hazards of its spots."""
        if not rule.is_forced.any():
            return rule, self.hazards
        return rule, Hazards(self.router, self.places, self.hazards.classes, self.kraus, rule)
