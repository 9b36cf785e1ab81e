"""The usual designs: their words, their resources, and how their infidelity grows."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import QRAM, Circuit, Noise, SparseState, State
from jqram.architectures import bucket_brigade, fanout, hybrid, qrom, select_swap
from jqram.circuits import operations


def by_hand(design, terms):
    """Take {basis state: amplitude} through a design, with Python's integers."""
    for step in operations.simple(design._operations):
        after = {}
        for value, amplitude in terms.items():
            if any(value >> qubit & 1 != bit for qubit, bit in step.controls):
                ends = {value: 1}
            elif isinstance(step, operations.Swap):
                a, b = step.qubits
                ends = {value ^ ((value >> a ^ value >> b) & 1) * (1 << a | 1 << b): 1}
            else:
                column, cleared = (
                    step.matrices[0][value >> step.qubit & 1 :: 2],
                    value & ~(1 << step.qubit),
                )
                ends = {cleared | bit << step.qubit: entry for bit, entry in enumerate(column)}
            for end, entry in ends.items():
                after[end] = after.get(end, 0) + entry * amplitude
        terms = {value: amplitude for value, amplitude in after.items() if abs(amplitude) > 1e-12}
    return terms


@pytest.mark.parametrize("build", [bucket_brigade, fanout, qrom, select_swap, hybrid])
@settings(max_examples=12)
@given(
    st.integers(1, 4), st.integers(1, 3), st.integers(0, 99), st.sampled_from(["qubit", "qutrit"])
)
def test_each_word_is_looked_up_and_no_garbage_is_left(build, n, k, seed, routers):
    qram, rng = QRAM.random(n, k, seed, routers), np.random.default_rng(seed)
    design = build(qram, seed % (n + 1)) if build in (select_swap, hybrid) else build(qram)
    work, data = sum(design.widths.values()) - n - k, rng.integers(1 << k, size=1 << n)
    amplitudes = rng.normal(size=2 << n).view(complex)

    def terms(bus):
        return {(i << k | int(j)) << work: amplitudes[i] for i, j in enumerate(bus)}

    assert by_hand(design, terms(data)) == pytest.approx(terms(data ^ qram.memory))


@pytest.mark.slow
@pytest.mark.parametrize(
    "build", [qrom, partial(select_swap, swap_bits=2), partial(hybrid, select_bits=5)]
)
def test_larger_designs_run(build):
    qram = QRAM.random(8, 2, 1, "qubit")
    design = build(qram)
    start = SparseState(design.widths, {"address": range(256)}, np.arange(1, 257))
    (state,) = design.run(initial=start).states()
    assert state.values("bus").tolist() == qram.memory.tolist()
    assert not state.values(list(design.widths)[2:]).any()
    np.testing.assert_allclose(state.amplitudes, start.amplitudes, rtol=1e-6)


@pytest.mark.parametrize(("n", "k", "s"), [(3, 1, 1), (5, 2, 2), (6, 3, 4)])
def test_resources_match_closed_formulas(n, k, s):
    qram, size = QRAM.random(n, k, routers="qubit"), 2**n
    ones = int(np.bitwise_count(qram.memory).sum())

    def counts(design):
        return design.resources().qubits - n - k, design.resources().toffolis

    # A layer with d more below it routes each of their address bits twice, and each bus bit twice
    # unless it goes down as another comes up.
    crossings = sum(2 ** (n - d) * (2 * d + k + min(k, d)) for d in range(1, n))
    assert counts(bucket_brigade(qram)) == (2 * size - 2, crossings)
    assert bucket_brigade(qram).resources().steps == 6 * n + 2 * k - 1
    loading = 2 * (1 + 1) + 2 * (size - 2) * (3 + 3)
    assert counts(bucket_brigade(QRAM(qram.memory, k))) == (3 * size - 3, crossings + loading)
    assert counts(fanout(qram)) == (2 * size - 2, 2 * k * (size - 2))
    assert counts(qrom(qram)) == (n - 1, 2 * size - 4)
    assert qrom(qram).resources().gates == {"ccx": 2 * size - 4, "cx": size - 2 + ones}
    ladder = 2 * 2 ** (n - s) - 4
    assert counts(select_swap(qram, s)) == (k * 2**s + n - s - 1, 2 * ladder + 2 * k * (2**s - 1))
    m = n - s
    reading, loading = 2**s * k * (2 * (2**m - 2) + 1), 2 * (2 ** (m + 1) - 2 - 2 * m)
    assert counts(hybrid(qram, s)) == (2 ** (m + 1) + s - 3, reading + loading + 2 * 2**s - 4)


def test_the_rules_of_counting():
    circuit = Circuit(a=6).x(0, {(1, 2, 3): 5}).swap(0, 1, {2: 0, 3: 1}).h(5, {0: 1, 1: 1})
    circuit.negate({4: 0}).t(4).rz(0.1, 4).noise(Noise(0.1), "a").measure(0, "m").reset(0)
    kinds = dict.fromkeys(["c3x", "ccswap", "cch", "z", "t", "phase", "measure", "reset"], 1)
    assert circuit.resources() == jqram.Resources(6, 5, kinds, 3 + 3 + 2)
    assert Circuit(a=1).x(0).x(0).tick().tick().repeat(3).resources().steps == 6


def test_steps_put_together_again_are_the_circuit():
    design = select_swap(QRAM.random(3, 2), 1)
    again = Circuit(**design.widths)
    for step in design.steps():
        assert step.resources().steps == 1
        again.append(step).tick()
    assert again.resources() == design.resources()
    start = {i << 7: 1 + i for i in range(8)}
    assert by_hand(again, start) == by_hand(design, start)


@pytest.mark.parametrize(
    ("build", "is_gentle"),
    [pytest.param(*x, marks=pytest.mark.slow) for x in ((bucket_brigade, True), (fanout, False))]
    + [(qrom, False)],
)
def test_only_the_bucket_brigade_grows_gently(build, is_gentle):
    def infidelity(n):
        design = build(QRAM.random(n, routers="qubit"))
        return jqram.fidelity(design, State.uniform(design), Noise(1e-7), rtol=0.02).infidelity

    growth = infidelity(8) / infidelity(4)
    assert growth < 8 if is_gentle else growth > 10


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: qrom(QRAM.random(30)), r"past the limit of 2\*\*22"),
        (lambda: bucket_brigade(QRAM.random(17)), "limit of 131072"),
        (lambda: select_swap(QRAM.random(3), 4), "swap_bits"),
        (lambda: hybrid(QRAM.random(3), -1), "select_bits"),
        (lambda: fanout([0, 1]), "jqram.QRAM"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
