"""Designs and channels for tests, in the form that `dense` reads."""

import numpy as np
from scipy.stats import unitary_group

from tests.circuits import dense


def random_design(seed, noise):
    """Any gates at the ends. Between them, some that are undone, around phases and a look-up."""
    rng = np.random.default_rng(seed)
    registers = {"address": 2, "bus": 1, "work": 2, "flag": 1}
    qubits = [[name, i] for name, width in registers.items() for i in range(width)]

    def gate(name, allowed=qubits, **more):
        on = [allowed[i] for i in rng.permutation(len(allowed))]
        size, controls = 1 + (name == "swap"), rng.integers(4)
        where = [[*qubit, int(rng.integers(2))] for qubit in on[size : size + controls]]
        return {"gate": name, "on": on[:size], "where": where} | more

    def end():
        on = [[qubits[i]] for i in rng.integers(3, size=3)]
        return [gate("unitary", x, matrix=unitary_group.rvs(2, random_state=rng)) for x in on]

    forth = [gate(name) for name in rng.choice(["x", "y", "swap"], 5)]
    phases = [gate(name) for name in rng.choice(["z", "s", "t"], 3)]
    last = [gate("x", qubits[:3]), {"gate": "measure", "on": [["work", 0]]}]
    last += [{"gate": "reset", "on": [["work", 1]]}]
    last += [{"gate": "postselect", "on": [qubits[rng.choice([0, 5])]]}]
    steps = [*end(), *forth, *phases, *forth[::-1], *last, *end()]
    if rng.integers(2):
        steps = [x for step in steps for x in [step, *["tick"] * rng.integers(3)]]
    amplitudes = rng.normal(size=(5, 2))
    addresses, data = np.divmod(rng.permutation(8)[:5], 2)
    state = {"addresses": addresses, "data": data, "amplitudes": amplitudes}
    return {"registers": registers, "operations": steps, "noise": noise} | state


def unusual_channels():
    rng = np.random.default_rng(0)
    decay = np.array([np.diag([1, 1, 1, 0.8]), 0.6 * np.outer(np.eye(4)[1], np.eye(4)[3])])
    isometry = unitary_group.rvs(8, random_state=rng)[:, :4].reshape(2, 4, 4)
    return {
        "a coherent phase": np.array([np.diag([1, np.exp(0.4j)])]),
        "a rare phase": np.array([0.9**0.5 * np.eye(2), 0.1**0.5 * np.diag([1, 1j])]),
        "a certain flip": np.array([dense.X]),
        "a joint decay": decay,
        "a coherent turn": np.array([[[0.96, -0.28], [0.28, 0.96]]]),
        "a joint turn": np.array([0.9**0.5 * np.eye(4), *0.1**0.5 * isometry]),
    }


def random_dynamic_design(seed, noise):
    """ANDs that are undone by measuring, with keys that are used again and noise that depends on
    them. Some fixes are split up by a second record, so that their conditions have two keys."""
    rng = np.random.default_rng(seed)
    wires = [["address", 0], ["address", 1], ["bus", 0]]
    steps = []
    keys = set()
    for _ in range(3):
        first, second, third = (wires[i] for i in rng.permutation(3))
        value = int(rng.integers(2))
        spare = ["work", int(rng.integers(2))]
        key = str(rng.choice(["a", "b"]))
        keys.add(key)
        turn = rng.choice(["x", "s", "y"])
        fix = {"gate": "z", "on": [first], "where": [[*second, value]]}
        others = [{other: bit} for other in keys - {key} for bit in (0, 1)] or [{}]
        kraus = np.array([0.96 * np.eye(2), 0.28 * dense.MATRICES[turn]])
        strike = {"gate": "noise", "on": [third], "kraus": kraus}
        steps += [
            {"gate": "x", "on": [spare], "where": [[*first, 1], [*second, value]]},
            {"gate": turn, "on": [third], "where": [[*spare, 1]]},
            {"gate": "h", "on": [spare]},
            {"gate": "measure", "on": [spare], "key": key},
            *(fix | {"when": {key: 1} | other} for other in others),
            strike | {"when": {key: value} | others[-1]},
            {"gate": "x", "on": [spare], "when": {key: 1}}
            if rng.integers(2)
            else {"gate": "reset", "on": [spare]},
        ]
    steps = [x for step in steps for x in [step, *["tick"] * rng.integers(2)]]
    addresses, data = np.divmod(rng.permutation(8)[:5], 2)
    state = {"addresses": addresses, "data": data, "amplitudes": rng.normal(size=(5, 2))}
    registers = {"address": 2, "bus": 1, "work": 2}
    return {"registers": registers, "operations": [*steps, "tick"], "noise": noise} | state
