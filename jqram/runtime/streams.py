"""From a seed to the keys of its shots."""

import numpy as np


class Stream:
    """The shots of one seed, which are those of `jax.random.key(seed)`."""

    def __init__(self, seed: int, path: tuple[int, ...] = ()) -> None:
        self._seed = seed
        self._path = path
        spawned = np.random.SeedSequence(seed, spawn_key=path).generate_state(2) if path else None
        self._key = divmod(seed, 1 << 32) if spawned is None else spawned

    def child(self, index: int) -> "Stream":
        """A stream that is independent of this one, and of every other child."""
        return Stream(self._seed, (*self._path, index))

    def starting_at(self, shot: int) -> np.ndarray:
        """The four words that kernels take."""
        return np.array([*self._key, *divmod(shot, 1 << 32)], np.uint32)
