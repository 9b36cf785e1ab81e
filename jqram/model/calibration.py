"""The part of a `Noise` that comes from a chip. `circuits/chip.py` says what it does."""


class Calibration:
    """It never changes, and two are equal if their digests are.

    Attributes:
        name: that of the chip, or of the kind of model.
    """

    def __init__(self, name: str, digest: str) -> None:
        self.name = name
        self._digest = digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<calibration {self.name!r}>"
