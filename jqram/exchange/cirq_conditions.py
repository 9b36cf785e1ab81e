"""Cirq's classical controls, as conditions on the numbers of measurements."""

from collections.abc import Mapping

import cirq

from jqram.circuits import conditions
from jqram.circuits.conditions import Terms

History = Mapping[str, list[list[int]]]  # for each key and each time, in the order of its qubits


def of_control(control: cirq.Condition, history: History) -> Terms[int]:
    """Cirq itself says for which outcomes it holds."""
    index = getattr(control, "index", -1)
    read = {}
    for key in control.keys:
        times = history.get(str(key), [])
        if not -len(times) <= index < len(times):
            raise ValueError(f"the key {str(key)!r} has no record yet")
        read[key] = times[index]
    if type(control) is cirq.KeyCondition:  # any bit is 1
        return conditions.negated((tuple((bit, 0) for bit in read[control.key]),))

    def holds(outcomes: dict[int, int]) -> bool:
        store = cirq.ClassicalDataDictionaryStore()
        for key, own in read.items():
            for _ in history[str(key)]:
                bits = [outcomes[bit] for bit in own]
                store.record_measurement(key, bits, cirq.LineQubit.range(len(own)))
        return bool(control.resolve(store))

    return conditions.of_function([bit for own in read.values() for bit in own], holds)
