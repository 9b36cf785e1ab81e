"""Means over whole output states, with error bars. Each batch is summed on the device."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jqram.aliases import Json, Qubits, Seed
from jqram.arguments import checks
from jqram.arguments.json_types import as_json
from jqram.arguments.settings import own_settings
from jqram.arrays import bits, ragged, rounding
from jqram.circuits.circuit import Circuit
from jqram.circuits.registers import Layout, Register
from jqram.engines.choice import prepare
from jqram.engines.protocol import Need, Request
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.model.task import Task
from jqram.results.batch import Batch
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.sampling import progress_bar
from jqram.runtime.stopping import DEFAULT_SHOTS
from jqram.runtime.tally import Estimate, ratio_of
from jqram.verbs import reduced
from jqram.verbs.states import WantedShots

_Sums = tuple[Array, ...]  # as `_sums` gives them

_MAX_QUBITS = 10
_BYTES_PER_ENTRY = 96  # of the arrays that a shot's value is worked out in


class BusDistribution(NamedTuple):
    """What `bus_distribution` returns.

    Attributes:
        addresses: the distinct addresses of the input, in order. A design may change its address,
            so any others that came out are among them.
        value: as [address, bus value], the probability of that value given that the address comes
            out so. A row is NaN if no shot had any weight at its address.
        stderr: the standard error of each probability.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0])
        >>> jqram.bus_distribution(qram, jqram.State([1], [0], [1]), jqram.Noise()).addresses
        array([1])
    """

    addresses: np.ndarray
    value: np.ndarray
    stderr: np.ndarray

    def interval(self, confidence: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Give a confidence interval for each probability, which is the normal one.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            The lower and the upper ends, each in the shape of `value`.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0])
            >>> jqram.bus_distribution(qram, jqram.State([1], [0], [1])).interval()[0].round(3)
            array([[1., 0.]])
        """
        low, high = Estimate(self.value, self.stderr).interval(confidence)
        return low.clip(0, 1), high.clip(0, 1)

    def to_dict(self) -> Json:
        """Write the distribution in JSON's types.

        Returns:
            A dict of its attributes as lists, with None in place of NaN.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0])
            >>> jqram.bus_distribution(qram, jqram.State([1], [0], [1])).to_dict()["value"]
            [[1.0, 0.0]]
        """
        return as_json(self._asdict())


def _sums(count: Array, weighted: Array, weight: Array | None = None) -> tuple[Array, ...]:
    """Add up weight × value over the first `count` shots. The weights are 1 unless given.

    The values are measured from their own mean, or single precision would lose their spread.
    """
    is_live = (ragged.slots(len(weighted)) < count).reshape(-1, *[1] * (weighted.ndim - 1))
    weight = jnp.where(is_live, 1.0 if weight is None else weight, 0)
    weighted = jnp.where(is_live, weighted, 0.0).astype(jnp.result_type(weighted, jnp.float32))
    centre = weighted.sum(axis=0) / jnp.maximum(weight.sum(axis=0), rounding.TINY)
    rest = weighted - centre * weight
    terms = weight, weight**2, rest, weight * rest, bits.squared(rest)
    return centre, *(term.sum(axis=0) for term in terms)


def _kept_sums(count: Array, values: Array, batch: Batch) -> tuple[Array, ...]:
    """The same for a value of each shot, which counts as far as post-selection keeps it."""
    if batch.success is None:
        return _sums(count, values)
    weight = batch.success.reshape(-1, *[1] * (values.ndim - 1))
    return _sums(count, bits.where_set(weight > 0, weight * values), weight)


def _from_zero(centre: np.ndarray, *sums: np.ndarray) -> list[np.ndarray]:
    """Those sums as `ratio_of` takes them, in double precision."""
    centre, total, squares, first, cross, second = (x + np.float64(0) for x in (centre, *sums))
    second = second + 2 * (centre.conj() * cross).real + np.abs(centre) ** 2 * squares
    return [total, squares, first + centre * total, cross + centre * squares, second]


def _means(
    wanted: WantedShots, sum_up: Callable, entries: int, scale: float, progress: bool | None
) -> list[Estimate]:
    """Merge the list of `_sums` that `sum_up(batch, count)` gives. A shot takes so many entries."""

    def run(batch: Batch, count: int) -> tuple[int, list[list[np.ndarray]]]:
        return count, [_from_zero(*x) for x in jax.device_get(sum_up(batch, np.int32(count)))]

    totals = None
    with progress_bar(progress, wanted.shots) as bar:
        for count, sums in wanted.each_batch(run, _BYTES_PER_ENTRY * entries):
            totals = sums if totals is None else jax.tree.map(np.add, totals, sums)
            bar.update(count)
    is_random = wanted.states.is_random
    with np.errstate(invalid="ignore"):  # where no shot had any weight
        found = [ratio_of(sums, scale) for sums in totals or ()]
    return [
        Estimate(x, is_random * np.maximum(error, rounding.MEAN * abs(x))) for x, error in found
    ]


def _exact_matrix(task: Task, memory_limit: MemoryLimit) -> np.ndarray:
    return prepare(task, "exact", Request(Need.DENSITY, memory_limit)).density_matrix()


def _partial_trace(matrix: np.ndarray, kept: Register) -> np.ndarray:
    """ρ of some qubits, which come with the least significant first."""
    qubits = len(matrix).bit_length() - 1
    others = [qubit for qubit in range(qubits) if qubit not in kept]
    kets = [qubits - 1 - qubit for qubit in reversed([*others, *kept])]
    bras = [qubits + axis for axis in kets]
    by_qubit = matrix.reshape((2,) * (2 * qubits)).transpose(kets + bras)
    return np.einsum("aobo->ab", by_qubit.reshape((1 << len(kept), 1 << len(others)) * 2))


@partial(jax.jit, static_argnums=(0, 1))
def _sum_matrices(
    qubits: tuple[int, ...], data_bits: int, batch: Batch, count: Array
) -> list[_Sums]:
    return [_kept_sums(count, reduced.density_matrices(batch, qubits, data_bits), batch)]


def density_matrix(
    qram: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = DEFAULT_SHOTS,
    seed: Seed = 0,
    method: str = "auto",
    *,
    qubits: Qubits = ("address", "bus"),
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> Estimate:
    """The density matrix of address and bus after a noisy query, or that of a few of their qubits.

    Args:
        qram: a `QRAM`, or a design. Its tree or its work qubits are traced out.
        state: the input on address and bus.
        noise: the noise model, if any.
        shots: how many shots to average. They are the shots of `query`.
        seed: selects the random shots. An integer, a JAX key or a NumPy `Generator`.
        method: one of `query`, or `"exact"`, which takes no shots.
        qubits: up to 10 qubits to keep, as `"address"`, `"bus"`, a number, or a list of those with
            the most significant first. Bit j of the bus has the number j, and bit j of the address
            has k + j. By default, row and column a·2ᵏ + b stand for |a⟩|b⟩.
        memory_budget: bytes of working memory, 512 MiB on a CPU.
        progress: whether to show a bar; by default, for long runs in terminals and notebooks.

    Returns:
        An `Estimate` with the complex matrix, and the standard error of each entry.

    Raises:
        ValueError: as `query` does, for over 10 qubits, or if the state's branches times the
            matrix's rows come to over 2²⁴.

    Examples:
        The coherence between the two halves of the addresses would be 0.25 with no noise.

        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> inputs = qram, jqram.State.uniform(qram), jqram.Noise(depolarizing=0.005)
        >>> jqram.density_matrix(*inputs, qubits=2).value.real.round(2)
        array([[0.5 , 0.22],
               [0.22, 0.5 ]])
    """
    task = Task.checked(qram, state, noise)
    memory_limit = MemoryLimit(memory_budget)
    address_bits, data_bits = task.subject._bits()
    kept = Layout({"address": address_bits, "bus": data_bits})(qubits)
    if not 0 < len(kept) <= _MAX_QUBITS:
        raise ValueError(
            f"a density matrix takes 1 to {_MAX_QUBITS} qubits, got {len(kept)}; choose a few, as "
            'in qubits="bus"'
        )
    if method == "exact":
        matrix = _partial_trace(_exact_matrix(task, memory_limit), kept)
        return Estimate(matrix, np.zeros(matrix.shape))
    wanted = WantedShots(task, shots, seed, method, memory_limit)
    entries = wanted.branches << len(kept)
    checks.listable("the state, times the matrix's rows,", entries, "keep fewer qubits")
    sum_up = partial(_sum_matrices, tuple(kept), data_bits)
    return _means(wanted, sum_up, entries + 4 ** len(kept), 1.0, progress)[0]


@partial(jax.jit, static_argnums=(0, 1))
def _sum_weights(
    addresses: int, data_bits: int, index: Array | None, batch: Batch, count: Array
) -> list[_Sums]:
    """Without an `index` for the address of each branch, each address is its own."""
    index = batch.addresses if index is None else index
    weights = reduced.bus_weights(batch, index, addresses, data_bits)
    weights *= addresses  # so that their squares stay far from underflowing
    if batch.success is not None:
        weights *= batch.success[:, None, None]
    return [_sums(count, weights, weights.sum(axis=2, keepdims=True))]


def bus_distribution(
    qram: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = DEFAULT_SHOTS,
    seed: Seed = 0,
    method: str = "auto",
    *,
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> BusDistribution:
    """What a measurement of the bus finds after a noisy query, given each address.

    Args:
        qram: a `QRAM`, or a design.
        state: the input on address and bus.
        noise: the noise model, if any.
        shots: how many shots to average. They are the shots of `query`.
        seed: selects the random shots. An integer, a JAX key or a NumPy `Generator`.
        method: one of `query`, or `"exact"`, which takes no shots.
        memory_budget: bytes of working memory, 512 MiB on a CPU.
        progress: whether to show a bar; by default, for long runs in terminals and notebooks.

    Returns:
        A `BusDistribution`, with a row of 2ᵏ probabilities for each address.

    Raises:
        ValueError: as `query` does, or if the state's branches times 2ᵏ come to over 2²⁴.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0])
        >>> inputs = qram, jqram.State.uniform(qram), jqram.Noise(depolarizing=0.05)
        >>> jqram.bus_distribution(*inputs).value.round(1)
        array([[0.1, 0.9],
               [0.9, 0.1]])
    """
    task = Task.checked(qram, state, noise)
    memory_limit = MemoryLimit(memory_budget)
    address_bits, data_bits = task.subject._bits()
    if method == "exact":
        return _exact_distribution(task, data_bits, memory_limit)
    wanted = WantedShots(task, shots, seed, method, memory_limit)
    listed = wanted.states.addresses
    entries = max(wanted.branches, (listed is None) << address_bits) << data_bits
    advice = "give fewer branches, or ask mean_over_shots for the values that you need"
    checks.listable("the state, times the values of the bus,", entries, advice)
    if listed is not None:
        addresses, index = np.unique(listed, return_inverse=True)
        sum_up = partial(_sum_weights, len(addresses), data_bits, index.astype(np.int32))
        return BusDistribution(addresses, *_means(wanted, sum_up, entries, 1.0, progress)[0])
    sum_up = partial(_sum_weights, 1 << address_bits, data_bits, None)
    ((value, stderr),) = _means(wanted, sum_up, entries, 1.0, progress)
    addresses = np.union1d(task.state.addresses, np.flatnonzero(~np.isnan(value[:, 0])))
    return BusDistribution(addresses, value[addresses], stderr[addresses])


def _exact_distribution(task: Task, data_bits: int, memory_limit: MemoryLimit) -> BusDistribution:
    weights = _exact_matrix(task, memory_limit).diagonal().real.reshape(-1, 1 << data_bits)
    weights = np.where(weights > rounding.DOUBLE_SUM, weights, 0)
    totals = weights.sum(axis=1, keepdims=True)
    addresses = np.union1d(task.state.addresses, np.flatnonzero(totals))
    with np.errstate(invalid="ignore"):  # where an address of the input never comes out
        given_address = weights[addresses] / totals[addresses]
    return BusDistribution(addresses, given_address, 0 * given_address)


def mean_over_shots(
    function: Callable[[Batch], PyTree],
    qram: QRAM | Circuit,
    state: State,
    noise: Noise | None = None,
    shots: int = DEFAULT_SHOTS,
    seed: Seed = 0,
    *,
    scale: float = 1.0,
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> PyTree:
    """The mean of your own JAX function of a shot. It is compiled, and runs on whole batches.

    Only a function that is linear in the shot's density matrix, such as an expectation value, has
    a mean that an experiment could measure. Any other also depends on how the noise is unravelled.

    Args:
        function: takes a `Batch` of one shot, whose arrays have no axis for shots. It returns a
            real or complex array, or a tuple or dict of them.
        qram: a `QRAM`, or a design.
        state: the input on address and bus.
        noise: the noise model, if any.
        shots: how many shots to average. They are the shots of `query`.
        seed: selects the random shots. An integer, a JAX key or a NumPy `Generator`.
        scale: about the most that the function can differ between two shots. No error bar is less
            than scale / shots, which is what a rare event would add that no shot has met yet.
        memory_budget: bytes of working memory, 512 MiB on a CPU.
        progress: whether to show a bar; by default, for long runs in terminals and notebooks.

    Returns:
        An `Estimate`, or a tuple or dict with one in place of each array.

    Raises:
        ValueError: as `query` does, or if JAX cannot trace the function.

    Examples:
        The probability that the bus holds the right word:

        >>> import jax.numpy as jnp, jqram
        >>> qram = jqram.QRAM([5, 0, 3, 6])
        >>> def is_right(shot):
        ...     words = jnp.array([5, 0, 3, 6])[shot.addresses]
        ...     return jnp.sum(abs(shot.amplitudes) ** 2 * (shot.data == words))
        >>> inputs = qram, jqram.State.uniform(qram), jqram.Noise(depolarizing=0.005)
        >>> round(jqram.mean_over_shots(is_right, *inputs, shots=100_000).value, 2)
        0.92
    """
    if not callable(function):
        raise ValueError(f"function comes first and must be callable, got {function!r}")
    scale = checks.real("scale", scale, 0, np.inf)
    task = Task.checked(qram, state, noise)
    wanted = WantedShots(task, shots, seed, "auto", MemoryLimit(memory_budget))
    shapes, structure = jax.tree.flatten(_result_shapes(function, wanted))

    @jax.jit
    def sum_up(batch: Batch, count: Array) -> list[_Sums]:
        def of_shot(shot: Array) -> PyTree:
            return function(batch._with_shots(partial(ragged.gather, index=shot)))

        values = jax.vmap(of_shot)(ragged.slots(len(batch.fidelity)))
        return [_kept_sums(count, value, batch) for value in jax.tree.leaves(values)]

    entries = sum(shape.size for shape in shapes)
    return jax.tree.unflatten(structure, _means(wanted, sum_up, entries, scale, progress))


def _result_shapes(function: Callable[[Batch], PyTree], wanted: WantedShots) -> PyTree:
    """Trace a user's function once, so that a mistake in it shows before any shot has run."""

    def by_branch(kind: type) -> Array:
        return cast(Array, jax.ShapeDtypeStruct((wanted.branches,), kind))

    number = cast(Array, jax.ShapeDtypeStruct((), np.float32))
    one_shot = Batch(
        addresses=by_branch(np.int32),
        data=by_branch(np.uint32),
        amplitudes=by_branch(np.complex64),
        tree_ids=by_branch(np.int32),
        fidelity=number,
        bus_basis=wanted.states.bus_basis,
        success=number if wanted.states.is_selected else None,
    )
    try:
        with own_settings():
            shapes = jax.eval_shape(function, one_shot)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            "JAX cannot trace the function; write it with jax.numpy, and use jnp.where in place "
            "of `if` and of Boolean indices"
        ) from error
    if not jax.tree.leaves(shapes):
        raise ValueError(f"the function must return numbers or arrays, got {shapes!r}")
    return shapes
