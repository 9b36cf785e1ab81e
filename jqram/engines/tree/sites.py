"""How a site is described. No other file knows how a kind is packed.

A *site* is one qudit after one step, and a *spot* is a site at which a Kraus operator is drawn.
The *kind* of a site is one integer, with three fields: the activity of its layer at that step, the
height of the layer, and the qudit. A gate error is a spot on the router of the gate's node.
"""

from typing import NamedTuple

import numpy as np

from jqram.arrays.kinds import Table
from jqram.engines.tree.nodes import HEIGHTS
from jqram.model.rates import QUDITS
from jqram.model.schedule import Activity

_FIELDS = len(Activity), HEIGHTS, len(QUDITS)
_QUDIT_BITS = (len(QUDITS) - 1).bit_length()
_HEIGHT_BITS = (HEIGHTS - 1).bit_length()
QUDITS_ON_A_PATH = HEIGHTS * len(QUDITS)
KINDS = len(Activity) * QUDITS_ON_A_PATH


class Site(NamedTuple):
    """The fields of some kinds. The arrays may be NumPy's or JAX's."""

    activity: Table
    height: Table
    qudit: Table

    @classmethod
    def of(cls, kind: Table) -> "Site":
        """Unpack kinds."""
        rest = kind >> _QUDIT_BITS
        return cls(rest >> _HEIGHT_BITS, rest & (HEIGHTS - 1), kind & (len(QUDITS) - 1))

    @property
    def kind(self) -> Table:
        """Pack them."""
        return self.activity * QUDITS_ON_A_PATH + self.qudit_on_path

    @property
    def qudit_on_path(self) -> Table:
        """A number that tells the qudits of one path apart."""
        return (self.height << _QUDIT_BITS) | self.qudit

    @property
    def is_gate(self) -> Table:
        """Is it that of a gate error, and not of the channels?"""
        return self.activity >= int(Activity.SWAP)


EVERY_SITE = Site.of(np.arange(KINDS))


class Spots(NamedTuple):
    """Some spots. Their nodes are kept elsewhere."""

    step: Table
    kind: Table
    row: Table  # of the table of Kraus operators
    choice: Table  # 31 random bits, which will pick the operator

    @property
    def site(self) -> Site:
        """The fields of their kinds."""
        return Site.of(self.kind)


def by_field(table: np.ndarray) -> np.ndarray:
    """A table [..., kind] as [..., activity, height, qudit]."""
    return table.reshape(*table.shape[:-1], *_FIELDS)


def by_kind(table: np.ndarray) -> np.ndarray:
    """A table [activity, layer, ...], which is the same for both qudits, as [kind, ...]."""
    by_height = np.zeros((len(Activity), HEIGHTS, *table.shape[2:]), table.dtype)
    by_height[:, : table.shape[1]] = table[:, ::-1]
    return by_height[EVERY_SITE.activity, EVERY_SITE.height]
