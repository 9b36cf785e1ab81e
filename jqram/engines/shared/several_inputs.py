"""Several inputs, each of which has a source of its own."""

from collections.abc import Sequence

import numpy as np

from jqram.runtime.sampling import ShotSource


class SeveralInputs:
    """A `ShotSource` whose every shot runs each input once. The sources must have one method."""

    def __init__(self, sources: Sequence[ShotSource]) -> None:
        self._sources = sources
        self.method = sources[0].method
        self.inputs = len(sources)
        self.scale = max(source.scale for source in sources)
        self.rejection_scale = max(source.rejection_scale for source in sources)
        self.work = sum(source.work for source in sources)
        self.batch_size = min(source.batch_size for source in sources)
        self.workers = min(source.workers for source in sources)

    def __call__(self, shots: range) -> np.ndarray:
        """As [input, quantity, shot]."""
        return np.stack([source(shots) for source in self._sources])
