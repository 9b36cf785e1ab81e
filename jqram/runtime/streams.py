"""From a seed to the keys of its shots."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.kernels import ragged, random
from jqram.runtime import workers

_SHOTS_PER_CALL = 1 << 12


@jax.jit
def _words(stream: Array, draw: Array) -> tuple[Array, Array]:
    key = random.shot_keys(stream, ragged.slots(_SHOTS_PER_CALL))
    return random.words(key, random.Use.OUTCOME, jnp.uint32(draw))


class Stream:
    """The shots of one seed, which are those of `jax.random.key(seed)`."""

    def __init__(self, seed: int, path: tuple[int, ...] = ()) -> None:
        self._seed, self._path = seed, path
        spawned = np.random.SeedSequence(seed, spawn_key=path).generate_state(2) if path else None
        self._key = divmod(seed, 1 << 32) if spawned is None else spawned

    def child(self, index: int) -> "Stream":
        """A stream that is independent of this one, and of every other child."""
        return Stream(self._seed, (*self._path, index))

    def starting_at(self, shot: int) -> np.ndarray:
        """The four words that kernels take."""
        return np.array([*self._key, *divmod(shot, 1 << 32)], np.uint32)

    def uniform(self, shots: range, draw: int = 0) -> np.ndarray:
        """A double in [0, 1) for each shot, for a choice that the host makes."""

        def on_device() -> list:
            starts = shots[::_SHOTS_PER_CALL]
            return jax.device_get([_words(self.starting_at(i), np.uint32(draw)) for i in starts])

        high, low = np.concatenate(workers.on_a_worker(on_device), axis=1)[:, : len(shots)]
        return high * 2.0**-32 + (low >> 11) * 2.0**-53
