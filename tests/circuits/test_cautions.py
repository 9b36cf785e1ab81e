"""Noise that follows the model but misses the circuit gets a warning, and no other noise does."""

import pytest

import jqram
from jqram import Circuit, Noise, State, architectures
from tests.circuits import dense
from tests.engines.circuit.test_designs import CASES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QRAM = jqram.QRAM.random(3, 2)


def test_a_size_of_gate_that_has_no_rate():
    design = architectures.bucket_brigade(QRAM)
    for _ in range(2):  # the second call finds its tables ready
        with pytest.warns(RuntimeWarning, match="no rate for gates on 4 qubits"):
            jqram.fidelity(design, State.uniform(design), Noise(gates={2: 1e-3, 3: 1e-3}), 10)
    design.with_noise(Noise(gates={2: 1e-3, 3: 1e-3, 4: 0}))


def chain(ticks_after):
    circuit = Circuit(a=2)
    for index in range(23):
        circuit.cnot(0, 1)
        if index in ticks_after:
            circuit.tick()
    return circuit


@pytest.mark.parametrize("ticks_after", [[22], [0], [7, 15]])
def test_stray_ticks(ticks_after):
    with pytest.warns(RuntimeWarning, match="where it would have 23 with no tick"):
        chain(ticks_after).with_noise(Noise(1e-3))
    chain(ticks_after).with_noise(Noise(1e-3, sites="start", gates=1e-3))  # it needs no steps


def test_steps_that_were_laid_out_on_purpose():
    designs = [getattr(architectures, name)(QRAM) for name in jqram.names.ARCHITECTURES]
    designs += [chain([]), chain(range(0, 23, 2)), *map(dense.as_circuit, CASES)]
    for design in designs:
        assert design.with_noise(Noise(1e-3)).resources() == design.resources()


@pytest.mark.parametrize("noise", [Noise(gates=1e-3), Noise({"idle": 1e-3})])
def test_noise_of_which_nothing_acts(noise):
    with pytest.warns(RuntimeWarning, match="none of this noise acts"):
        Circuit(a=1, idle=1).x("a").with_noise(noise)
