"""Building circuits on named registers."""

import copy
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING, Self

import numpy as np

from jqram.aliases import Foreign, JaxFunction, Qubits, Seed, Where
from jqram.arguments import checks, seeds
from jqram.arguments.functions import FrozenFunction
from jqram.arguments.warning import warn
from jqram.circuits import conditions, operations
from jqram.circuits import noise as written
from jqram.circuits.callable_form import callable_form
from jqram.circuits.conditions import ALWAYS
from jqram.circuits.functions import Function, words_of
from jqram.circuits.gates import Gates, phase_gate
from jqram.circuits.matrices import AXES
from jqram.circuits.operations import (
    Call,
    Controls,
    NoisyDesign,
    NoisyQRAM,
    Operation,
    Query,
    Repeat,
    Rotation,
    Stepless,
    Tick,
    Xor,
    as_matrix,
)
from jqram.circuits.registers import Layout, Register
from jqram.circuits.resources import Resources, resources_of
from jqram.circuits.sparse_state import SparseState
from jqram.circuits.steps import Timeline, by_step
from jqram.model.channels import Channel
from jqram.model.noise import Noise
from jqram.model.qram import QRAM, has_hadamards
from jqram.model.rates import Parts
from jqram.model.state import State
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream

if TYPE_CHECKING:
    from jqram.engines.circuit.run import Run

MAX_REPEATS = 1 << 30
DESIGN_REGISTERS = "address", "bus"
_NO_NOISE = Noise()
_SHOWN_QUBITS = 16
_SHOWN_GATES = 80


class Circuit(Gates):
    """A quantum circuit on named registers, which you build by calling its methods.

    Each method adds to the circuit and returns it, so that calls can be chained. Only `repeat`,
    `inverse` and `with_noise` return a new circuit. A circuit with the registers `address` and
    `bus` is a *design* of a QRAM, which `fidelity` takes in place of a `QRAM`.

    Name qubits by a register (`"a"`), by a part of one (`circuit["a"][0]`, `circuit["a"][:2]`), or
    by a list of those with the most significant first. A gate on a register acts on each of its
    qubits. Registers of one width pair up qubit by qubit.

    Args:
        **widths: the number of qubits in each register, as in `address=3`. The first register is
            the most significant.

    Raises:
        ValueError: if there is no register, or there are over 2¹⁷ qubits.

    Examples:
        >>> import jqram
        >>> bell = jqram.Circuit(a=1, b=1).h("a").cnot("a", "b")
        >>> bell.run().probabilities(["a", "b"]).value.round(6)
        array([0.5, 0. , 0. , 0.5])
    """

    def __init__(self, /, **widths: int) -> None:
        super().__init__(Layout(widths))
        self._keys: dict[str, int] = {}  # of its measurements, each with its number of bits
        # Each of these is prepared, or checked, once, however often it is used.
        self._queries: list[NoisyQRAM] = []
        self._designs: dict[Hashable, NoisyDesign] = {}
        self._functions: dict[tuple[FrozenFunction, int | None], Function] = {}
        self._checked: set[tuple[Function, int]] = set()

    def qft(self, qubits: Qubits, where: Where = None, *, inverse: bool = False) -> Self:
        """Apply the quantum Fourier transform, |x⟩ → Σ_y exp(2πi·xy/N)|y⟩/√N.

        Args:
            qubits: the register, which has N values.
            where: controls, as `{register: value}`. It then acts only where they hold.
            inverse: apply the inverse transform instead.

        Returns:
            This circuit.

        Raises:
            ValueError: if qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=2).h("a").qft("a").run().probabilities("a").value.round(4)
            array([1., 0., 0., 0.])
        """
        register = self[qubits]
        block = self._with([])
        self._disjoint([register], self._controls(where))
        for high in reversed(range(len(register))):
            block.h(register[high], where)
            for low in range(max(high - 50, 0), high):  # smaller phases round to nothing
                phase = phase_gate(np.pi / 2 ** (high - low))
                block._controlled(phase, [register[low], register[high]], where)
        if half := len(register) // 2:
            block.swap(register[:half], register[: -half - 1 : -1], where)
        return self._add((block.inverse() if inverse else block)._operations)

    def xor(
        self,
        function: JaxFunction,
        x: Qubits,
        y: Qubits,
        where: Where = None,
        *,
        wraps: bool = False,
    ) -> Self:
        """Compute a function into a register, |x⟩|y⟩ → |x⟩|y ⊕ function(x)⟩.

        The circuit keeps the function as it is now, whatever happens later to the variables that it
        reads.

        Args:
            function: a JAX function from one `uint32` to a whole number that fits y.
            x: the input register, of up to 32 qubits.
            y: the output register, of up to 32 qubits.
            where: controls, as `{register: value}`. It then acts only where they hold.
            wraps: says that the function wraps around 2³² on purpose, as a hash does. Otherwise
                there is a warning if wider arithmetic would give other values.

        Returns:
            This circuit.

        Raises:
            ValueError: if JAX cannot trace the function, or qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> square = jqram.Circuit(x=2, y=4).x("x").xor(lambda x: x * x, "x", "y")
            >>> next(square.run().states()).values("y")
            array([9])
        """
        x, y, controls = self._operands(x, y, where)
        checks.integer("the width of y", len(y), 1, 32)
        words = self._users_function(function, len(x), len(y), wraps)
        return self._add([Xor(words, x, y, controls)])

    def rotate(
        self,
        function: JaxFunction,
        x: Qubits,
        target: Qubits,
        axis: str = "y",
        where: Where = None,
        *,
        wraps: bool = False,
    ) -> Self:
        """Rotate some qubits by an angle that depends on a register.

        The circuit keeps the function as it is now. Its input is unsigned, so write `x - 2.0` and
        not `x - 2`.

        Args:
            function: a JAX function from one `uint32` to an angle in radians.
            x: the input register, of up to 32 qubits.
            target: the qubits to rotate.
            axis: `"x"`, `"y"` or `"z"`.
            where: controls, as `{register: value}`. It then acts only where they hold.
            wraps: says that the function wraps around 2³² on purpose, as a hash does. Otherwise
                there is a warning if wider arithmetic would give other values.

        Returns:
            This circuit.

        Raises:
            ValueError: if JAX cannot trace the function, or qubits are unknown, or are named twice.

        Examples:
            >>> import jqram
            >>> turned = jqram.Circuit(x=2, q=1).x("x").rotate(lambda x: x / 3, "x", "q")
            >>> turned.run().probabilities("q").value.round(2)
            array([0.77, 0.23])
        """
        x, target, controls = self._operands(x, target, where)
        matrix = AXES[checks.one_of("axis", axis, AXES)]
        angle = self._users_function(function, len(x), None, wraps)
        return self._add(Rotation(angle, x, (q,), as_matrix(matrix), controls) for q in target)

    def tick(self) -> Self:
        """End a step. Steps matter only to `with_noise` and to `fidelity`.

        The gates of one step act in the order given. In a circuit with no tick, each gate takes
        the earliest step after all earlier gates that share a qubit with it.

        Returns:
            This circuit.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=2).h("a").tick().cnot(0, 1).tick()
            <Circuit of 5 operations on {'a': 2}>
        """
        return self._add([Tick()])

    def noise(self, noise: Noise | Channel | Foreign, qubits: Qubits) -> Self:
        """Write noise into the circuit. It acts once, where it stands, and takes no step.

        Args:
            noise: a `Noise`, whose channels act in their order; or one `Channel`; or a channel of
                Qiskit, Aer, Cirq, PennyLane or QuTiP. A dict of rates is read by register. If its
                only keys are `"router"` and `"data"`, all qubits get the data's rate.
            qubits: where it acts. A channel on one qubit acts on each of them. A channel on two or
                three needs just so many, the most significant first.

        Returns:
            This circuit.

        Raises:
            ValueError: if a channel on several qubits is given another number of them, or a rate
                names no register.

        Examples:
            >>> import jqram, numpy as np
            >>> both = jqram.Channel([np.eye(4)[::-1]], rate=0.2)
            >>> jqram.Circuit(a=2).noise(both, "a").run(4000).probabilities("a").value.round(1)
            array([0.8, 0. , 0. , 0.2])
        """
        return self._add(written.once(noise, self[qubits], self._layout))

    def with_noise(self, noise: Noise) -> Self:
        """A new circuit with a noise model written in, ready for `run`.

        Args:
            noise: its gate errors come right after each gate, and its channels after each step on
                its `sites`. The channels that a qubit meets between two gates are written as one.

        Returns:
            The new circuit, which has the same steps as this one.

        Raises:
            ValueError: if a rate names no register, or is in a form that only a tree takes, such as
                a list by layer.

        Examples:
            >>> import jqram
            >>> noise = jqram.Noise(damping=0.5, sites="all")
            >>> decaying = jqram.Circuit(a=1).x("a").tick().tick().with_noise(noise)
            >>> decaying.run(4000).probabilities("a").value.round(2)
            array([0.75, 0.25])
        """
        found = written.throughout(self._operations, self._layout, noise)
        for caution in found.cautions:
            warn(caution)
        noisy = self._with([*found.instructions, *found.relabels])
        noisy._keys.update(self._keys)
        return noisy

    def measure(self, qubits: Qubits, key: str | None = None) -> Self:
        """Measure some qubits in the computational basis. `Run.measurements` has the outcomes.

        Args:
            qubits: the qubits to measure.
            key: the name of the outcome. By default it is the name of the register. If a key is
                measured again, the new record takes the place of the old.

        Returns:
            This circuit.

        Raises:
            ValueError: if no key is given for qubits that have no name, or the key was measured
                on another number of qubits.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=2).x("a").measure("a").run(shots=3).measurements["a"]
            array([3, 3, 3])
        """
        register = self[qubits]
        name = qubits if key is None else key
        if not isinstance(name, str):
            raise ValueError(f"give this measurement a key=... that is a string, not {key!r}")
        steps = (operations.measurement(qubit, name, bit) for bit, qubit in enumerate(register))
        return self._add_with_keys(steps, {name: len(register)})

    @contextmanager
    def when(self, records: Mapping[str, int]) -> Iterator[Self]:
        """Let all that is added within a `with` block act only if some measurements came out so.

        The block may hold gates, noise, appended circuits and further such blocks. A gate in it
        takes a step after those measurements whether or not it acts. It has a gate error only if it
        does.

        Args:
            records: the value that each of some keys must have had when it was last measured.

        Returns:
            A context manager, which gives this circuit.

        Raises:
            ValueError: if a key has not been measured yet, or a value does not fit it. Also if the
                block measures, resets, post-selects or relabels, or has a noisy query of a tree.

        Examples:
            >>> import jqram
            >>> circuit = jqram.Circuit(a=1, b=1).h("a").measure("a", "m")
            >>> with circuit.when({"m": 1}):
            ...     _ = circuit.x("a")
            >>> circuit.run(100).probabilities("a").value.round(4)
            array([1., 0.])
        """
        if not isinstance(records, Mapping):
            raise ValueError(f"when takes a dict of keys and values, got {records!r}")
        term = []
        for key, given in records.items():
            if key not in self._keys:
                raise ValueError(f"the key {key!r} has no record yet; measure it before `when`")
            value = checks.integer(f"the value of {key!r}", given, 0, (1 << self._keys[key]) - 1)
            term += [((key, bit), (value >> bit) & 1) for bit in range(self._keys[key])]
        around = self._condition
        self._condition = conditions.both(ALWAYS if around is None else around, (tuple(term),))
        try:
            yield self
        finally:
            self._condition = around

    def reset(self, qubits: Qubits) -> Self:
        """Discard some qubits, and put |0⟩ in their place.

        Args:
            qubits: the qubits to discard.

        Returns:
            This circuit.

        Raises:
            ValueError: if they are not in the circuit.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).x("a").reset("a").run().probabilities("a").value
            array([1., 0.])
        """
        return self._add(map(operations.reset, self[qubits]))

    def postselect(self, qubits: Qubits, value: int = 0) -> Self:
        """Keep only the part of each shot in which a register holds some value.

        Args:
            qubits: the register.
            value: the value to keep.

        Returns:
            This circuit.

        Raises:
            ValueError: if the value does not fit the register.

        Examples:
            >>> import jqram
            >>> round(jqram.Circuit(a=2).h("a").postselect("a", 3).run().success().value, 4)
            0.25
        """
        return self._add(operations.projection(*x) for x in self._controls({self[qubits]: value}))

    def query(
        self, qram: "QRAM | Circuit", address: Qubits, bus: Qubits, noise: Noise | None = None
    ) -> Self:
        """Query a QRAM once. It has a fresh tree, or fresh work qubits, which are then traced out.

        To this circuit the query is one gate, and takes one step.

        Args:
            qram: a `QRAM`, or a design, which is taken as it is now. What a design measures is not
                recorded.
            address: the n qubits that hold the address.
            bus: the k qubits that the word is XORed into.
            noise: the noise in the tree or in the design, if any.

        Returns:
            This circuit.

        Raises:
            ValueError: if the two registers overlap or have the wrong widths, or a channel cannot
                be sampled.

        Examples:
            >>> import jqram
            >>> circuit = jqram.Circuit(a=1, b=2).h("a").query(jqram.QRAM([3, 1]), "a", "b")
            >>> circuit.run().probabilities("b").value.round(4)
            array([0. , 0.5, 0. , 0.5])
        """
        wires = self[address], self[bus]
        self._disjoint(wires, ())
        widths = widths_of(qram)
        if tuple(map(len, wires)) != widths:
            raise ValueError(f"{qram} needs registers of widths {widths}")
        noise = _NO_NOISE if noise is None else checks.instance("noise", noise, Noise)
        if isinstance(qram, Circuit):
            return self._add([Call(self._called(qram, noise), *wires)])
        if noise == _NO_NOISE:
            return self._add([Xor(words_of(qram, self._function), *wires)])
        gate = Query(self._noisy(qram, noise), *wires)
        turns = self._with([]).h(bus)._operations if has_hadamards(qram) else []
        return self._add([*turns, gate, *turns])

    def append(self, other: "Circuit", onto: Mapping[str, Qubits] | None = None) -> Self:
        """Add all operations of another circuit.

        Args:
            other: that circuit.
            onto: a dict from its registers to the qubits that they go onto. Any register that is
                left out goes onto the one of the same name.

        Returns:
            This circuit.

        Raises:
            ValueError: if widths differ, registers would overlap, or the two circuits measure one
                key on different numbers of qubits.

        Examples:
            >>> import jqram
            >>> flip = jqram.Circuit(q=1).x("q")
            >>> jqram.Circuit(a=2).append(flip, onto={"q": 1}).run().probabilities("a").value
            array([0., 0., 1., 0.])
        """
        widths = checks.instance("other", other, Circuit).widths
        if not isinstance(onto, Mapping | None):
            raise ValueError(f"onto must be a dict of register names and qubits, got {onto!r}")
        given = {checks.one_of("a key of onto", k, widths): v for k, v in (onto or {}).items()}
        places = {name: self[given.get(name, name)] for name in widths}
        for name, place in places.items():
            if len(place) != widths[name]:
                raise ValueError(f"register {name!r} has {widths[name]} qubits, not {len(place)}")
        to = [qubit for place in reversed(places.values()) for qubit in place]
        if len(set(to)) < len(to):
            raise ValueError("the registers of other must go onto different qubits")
        is_in_place = to == list(range(len(to)))
        moved = (x if is_in_place else operations.moved(x, to) for x in other._operations)
        return self._add_with_keys(moved, other._keys)

    def repeat(self, times: int) -> Self:
        """Make a circuit that runs this one many times. It takes no more memory than this one.

        Args:
            times: how often, from 0 to 2³⁰.

        Returns:
            The new circuit.

        Raises:
            ValueError: if `times` is out of range.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).rx(0.1, "a").repeat(10).run().probabilities("a").value.round(2)
            array([0.77, 0.23])
        """
        times = checks.integer("times", times, 0, MAX_REPEATS)
        is_empty = not (times and self._operations)
        repeated = self._with([] if is_empty else [Repeat(tuple(self._operations), times)])
        repeated._keys.update(self._keys if times else {})
        return repeated

    def inverse(self) -> Self:
        """Make a circuit that undoes this one.

        A noisy query of a tree is undone by another, and that of a design by running it backwards.
        Either has fresh noise.

        Returns:
            The new circuit.

        Raises:
            ValueError: if the circuit has noise written in, or measures, resets or post-selects.

        Examples:
            >>> import jqram
            >>> there = jqram.Circuit(a=1).ry(0.3, "a")
            >>> there.append(there.inverse()).run().probabilities("a").value.round(4)
            array([1., 0.])
        """
        return self._with(operations.inverse(self._operations))

    def steps(self) -> list[Self]:
        """Cut the circuit into its steps, for instance to write noise of your own between them.

        Returns:
            A new circuit for each step, on the same registers and with no tick.

        Examples:
            >>> import jqram
            >>> [step.resources().gates for step in jqram.Circuit(a=2).h("a").cnot(0, 1).steps()]
            [{'h': 2}, {'cx': 1}]
        """
        steps = [self._with(step) for step in by_step(self._operations, self._layout.qubits)]
        for step in steps:
            records = filter(
                None, map(operations.record_of, operations.written_out(step._operations))
            )
            step._keys.update({key: self._keys[key] for key, _ in records})
        return steps

    def resources(self) -> Resources:
        """Count the qubits, the steps, the gates of each kind and the Toffolis.

        Returns:
            A `Resources`, which states the rules of counting.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=3).h("a").toffoli(0, 1, 2).resources()
            Resources(qubits=3, steps=2, gates={'ccx': 1, 'h': 3}, toffolis=1)
        """
        return resources_of(self._operations, self._layout.qubits)

    def run(
        self,
        shots: int = 1,
        seed: Seed = 0,
        initial: SparseState | State | None = None,
        *,
        max_branches: int = 1 << 20,
        memory_budget: float | None = None,
        batch_size: int | None = None,
    ) -> "Run":
        """Simulate the circuit. Amplitudes are in single precision, and none is ever truncated.

        Args:
            shots: how many shots to run. One is enough if nothing in the circuit is random.
            seed: selects the random shots. The same seed gives the same result. An integer, a JAX
                key or a NumPy `Generator`.
            initial: the state to start from. By default every qubit is 0. A design also takes a
                `State` of its address and bus.
            max_branches: the most basis states that one shot may hold, up to 2²⁴.
            memory_budget: bytes of working memory, 512 MiB on a CPU. It never changes a result.
            batch_size: how many shots run at once, in place of what the budget allows.

        Returns:
            A `Run`, which gives the final states and averages over them.

        Raises:
            ValueError: if `initial` has other registers than the circuit.
            CapacityError: if a shot needs more than `max_branches` basis states.

        Examples:
            >>> import jqram
            >>> jqram.Circuit(a=1).h("a").measure("a").run(shots=100)
            <Run of 100 shots on {'a': 1}>
        """
        from jqram.engines.circuit.run import Run  # describing a circuit needs no engine

        initial = SparseState(self.widths, {}, [1]) if initial is None else initial
        if isinstance(initial, State):
            initial.check_fits(self)
            values = {"address": initial.addresses, "bus": initial.data}
            initial = SparseState(self.widths, values, initial.amplitudes)
        widths = checks.instance("initial", initial, SparseState).layout.widths
        if list(widths.items()) != list(self.widths.items()):
            raise ValueError(f"initial has registers {widths}, but the circuit has {self.widths}")
        limit = checks.integer("max_branches", max_branches, 1, checks.MAX_BRANCHES)
        shots = checks.shots(shots)
        stream = Stream(seeds.checked(seed))
        # A run simulates its shots again for each question, so it needs a state of its own.
        start = SparseState.from_keys(
            initial.layout, initial.keys.copy(), initial.amplitudes.copy()
        )
        return Run(
            self._operations, start, shots, stream, limit, MemoryLimit(memory_budget, batch_size)
        )

    def _with(self, listed: Iterable[Operation]) -> Self:
        """A circuit on the same registers."""
        other = copy.copy(self)
        other._operations = list(listed)
        other._keys = {}
        other._condition = None
        other._designs = self._designs
        return other

    def _add_with_keys(self, more: Iterable[Operation], keys: Mapping[str, int]) -> Self:
        for key, bits in keys.items():
            if self._keys.get(key, bits) != bits:
                raise ValueError(
                    f"the key {key!r} was measured on {self._keys[key]} qubit(s), so it cannot "
                    f"take {bits}; give this measurement another key"
                )
        self._add(more)
        self._keys |= keys
        return self

    def _function(self, frozen: FrozenFunction, bits: int | None) -> Function:
        return self._functions.setdefault((frozen, bits), Function(frozen, bits))

    def _users_function(
        self, given: Callable, width: int, bits: int | None, wraps: bool
    ) -> Function:
        """A function of `width` qubits, which gives words of so many `bits`, or else angles."""
        frozen = FrozenFunction(given, "the function", is_angle=bits is None)
        function = self._function(frozen, bits)
        if not wraps and (function, width) not in self._checked:
            frozen.warn_if_it_wraps(width, bits, "x = ")
            self._checked.add((function, width))
        return function

    def _noisy(self, qram: QRAM, noise: Noise) -> NoisyQRAM:
        from jqram.engines.circuit.sparse import query_gate  # describing a circuit needs no engine

        for old in self._queries:
            if old.qram is qram and old.noise == noise:
                return old
        new = NoisyQRAM(qram, noise._snapshot())
        query_gate.tables_of(new)  # so that noise which cannot be run is refused now, not later
        self._queries.append(new)
        return new

    def _called(self, design: "Circuit", noise: Noise) -> NoisyDesign:
        content = design._version, noise._snapshot()._content()
        if content not in self._designs:
            found = written.throughout(design._operations, design._layout, noise)
            for caution in found.cautions:
                warn(caution)
            wires = design["bus"] + design["address"]
            self._designs[content] = callable_form(found, design._layout, wires)
        return self._designs[content]

    def __getstate__(self) -> dict[str, object]:
        """What it keeps of the designs that it has called holds weak references."""
        return vars(self) | {"_designs": {}}

    @property
    def _version(self) -> Hashable:
        """See `Subject`. Operations are only ever added, so their number tells versions apart."""
        return weakref.ref(self), len(self._operations)

    def _bits(self) -> tuple[int, int]:
        widths = self.widths
        if not set(DESIGN_REGISTERS) <= set(widths):
            raise ValueError(
                f'a design needs the registers "address" and "bus", but this one has {list(widths)}'
                "; name them in Circuit(...), or with the keywords of as_circuit or load_circuit"
            )
        return (
            checks.integer("the width of address", widths["address"], 1, checks.MAX_ADDRESS_BITS),
            checks.integer("the width of bus", widths["bus"], 1, checks.MAX_DATA_BITS),
        )

    def _selection(self, postselect: object) -> tuple[str, ...]:
        if isinstance(postselect, Integral) and postselect == 0:
            return ()
        work = [name for name in self.widths if name not in DESIGN_REGISTERS]
        if not work:
            raise ValueError(f"postselect={postselect!r}, but the circuit has no work register")
        names = postselect if isinstance(postselect, list | tuple | set) else [postselect]
        return tuple(sorted({checks.one_of("for a design, postselect", x, work) for x in names}))

    def _noisy_parts(self, channel: str, sites: str) -> Parts:
        timeline = Timeline(self._operations, self._layout.qubits)
        if channel != "gates":
            steps = 1 if sites == "start" else timeline.total
            return Parts(list(self.widths), steps * self._layout.qubits)
        gates = (x for x in timeline.instructions if not isinstance(x, Stepless))
        sizes = [size for size in map(len, map(operations.qubits_of, gates)) if size > 1]
        return Parts(sorted(set(sizes)), len(sizes))

    def _summary(self) -> str:
        cost = self.resources()
        return f"{cost.qubits:,} qubits, {cost.steps:,} steps, {cost.toffolis:,} Toffolis"

    def _operands(self, x: Qubits, y: Qubits, where: Where) -> tuple[Register, Register, Controls]:
        x = self[x]
        y = self[y]
        controls = self._controls(where)
        self._disjoint([x, y], controls)
        checks.integer("the width of x", len(x), 1, 32)
        return x, y, controls

    def _repr_svg_(self) -> str | None:
        """A notebook shows a small circuit as a diagram."""
        if self._layout.qubits > _SHOWN_QUBITS or operations.count(self._operations) > _SHOWN_GATES:
            return None
        from jqram.plot.diagram import as_svg  # Matplotlib is slow to import

        return as_svg(Timeline(self._operations, self._layout.qubits), self._layout)

    def __repr__(self) -> str:
        return f"<Circuit of {operations.count(self._operations)} operations on {self.widths}>"


def widths_of(qram: object) -> tuple[int, int]:
    """Those of the address and of the bus of a user's QRAM or design."""
    if not isinstance(qram, QRAM | Circuit):
        raise ValueError(f"qram must be a jqram.QRAM or a jqram.Circuit, got {type(qram).__name__}")
    return qram._bits()
