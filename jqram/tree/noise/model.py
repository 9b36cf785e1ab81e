"""A QRAM together with its noise. The noise is multiplied out once, here."""

from functools import cached_property
from typing import Any

from jqram.arguments import checks
from jqram.model.channels import Branching
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.router_types import ROUTER_TYPES
from jqram.tree.noise.anchors import Classes
from jqram.tree.noise.hazards import Hazards
from jqram.tree.noise.kraus import SiteKraus, site_kraus
from jqram.tree.noise.places import Places
from jqram.tree.noise.rules import Rule, guided_rule


class Model:
    """What every method starts from."""

    def __init__(
        self, qram: QRAM, noise: Noise, postselect: object = 0, *, reweightable: bool = False
    ) -> None:
        """`reweightable` forgoes the shortcuts that would hide the likelihood of a sample."""
        self.qram = qram
        self.noise = checks.instance("noise", noise, Noise)._snapshot()
        self.postselect = checks.integer("postselect", postselect, 0, qram.address_bits)
        self.measured_layers = qram.size - (qram.size >> self.postselect)
        self.places, self.reweightable = Places(qram, self.noise, reweightable), reweightable
        self.router, self.schedule = ROUTER_TYPES[qram.routers], self.places.schedule

    def __getstate__(self) -> dict[str, Any]:
        """Cached tables are quicker to build again than to store."""
        return {name: value for name, value in vars(self).items() if not hasattr(Model, name)}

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
