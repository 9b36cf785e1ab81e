"""The reference answers, which a dense, literal simulation of docs/model.md produced."""

import copy
import json
import re
from pathlib import Path

import numpy as np
import pytest

import jqram
from jqram.engines.tree.losses import prepare
from jqram.engines.tree.noise.noisy_tree import NoisyTree

ROOT = Path(__file__).parent.parent
STRICT = {
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAX_TRANSFER_GUARD": "disallow",
}


# For tests whose programs are so large that the quick run compiles them for one kind of router.
QUBITS_ARE_SLOW = "qutrit", pytest.param("qubit", marks=pytest.mark.slow)


def designs(name):
    """The cases of a reference file, as they stand."""
    lines = (ROOT / "tests" / "reference" / f"{name}.jsonl").read_text().splitlines()
    return list(map(json.loads, lines))


def load(name, qubits_are_slow=False):
    marks = {"qutrit": [], "qubit": [pytest.mark.slow] * qubits_are_slow}
    return [
        pytest.param(case, id=f"{name}{i}-{case['routers']}", marks=marks[case["routers"]])
        for i, case in enumerate(designs(name))
    ]


def complex_array(pairs):
    return np.array(pairs, float) @ [1, 1j]


def state_of(case):
    return jqram.State(case["addresses"], case["data"], complex_array(case["amplitudes"]))


def inputs_of(case):
    return jqram.QRAM(case["memory"], case["data_bits"], case["routers"]), state_of(case)


def noise_of(case):
    """That of a row of hardware.jsonl."""

    def channel(kind, sites, rate=None, nodes=(), qudit=None, matrices=None, **times):
        if kind == "kraus":
            return jqram.Channel(*map(complex_array, matrices.values()), sites=sites)
        if kind == "thermal_relaxation":
            return jqram.thermal_relaxation(**times, sites=sites)
        rate = jqram.per_node({(layer, p): x for layer, p, x in nodes}, rate) if nodes else rate
        return getattr(jqram, kind)({qudit: rate} if qudit else rate, sites=sites)

    channels = [channel(**one) for one in case["noise"].get("channels", [])]
    return jqram.Noise(channels=channels, gates=case["noise"].get("gates"))


def program_of(qram):
    """Tables from which a kernel can read the words of a QRAM."""
    return prepare(NoisyTree(qram, jqram.Noise()), jqram.State([0], [0], [1]), "pairs", "cpu")[
        1
    ].program


def anew(inputs):
    """The same inputs with a copy of the QRAM, so that a call builds its tables again."""
    return copy.copy(inputs[0]), *inputs[1:]


def assert_agree(first, second, *stderrs, sigmas=4):
    """Two estimates differ by no more than their combined error bar allows."""
    assert abs(first - second) <= sigmas * np.linalg.norm(stderrs), (first, second, stderrs)


def assert_agree_closely(first, second, *stderrs):
    """The same, with error bars so small that a difference of 5% would fail."""
    assert 4 * np.linalg.norm(stderrs) <= 0.05 * second, (second, stderrs)
    assert_agree(first, second, *stderrs)


def output_of(process):
    """What a child process printed, once it has succeeded."""
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return output


def assert_suits_an_accelerator(module):
    """A lowered program has no host callback, no matrix product, and no 64-bit tensor."""
    assert "custom_call" not in module
    assert "dot_general" not in module  # a TPU would round its inputs to 16 bits
    assert not re.search("exponential_minus_one|log_plus_one", module)  # imprecise on a TPU
    # Attributes, such as a reduction's axes, are always i64.
    lines = (re.sub(r"<\{.*\}>", "", line) for line in module.splitlines())
    assert not [line for line in lines if re.search(r"tensor<[^>]*[if]64", line)]
