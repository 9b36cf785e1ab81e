"""A third engine, as small as one can be. docs/contributing.md walks through it.

It takes a design whose gates only flip bits, with bit flips for its noise, on one basis state. A
shot is then a row of bits, and its loss is 1 if address or bus end up wrong.
"""

from typing import ClassVar

import numpy as np

from jqram import Circuit
from jqram.circuits import noise, operations
from jqram.engines.protocol import Engine, Need, PreparedMethod


class BitsEngine(Engine):
    subject = Circuit
    methods: ClassVar = {Need.FIDELITY: ("bits",)}

    def prepare(self, task, method, request):
        if len(task.state) > 1 or task.postselect:
            raise ValueError('method="bits" takes one basis state, and no post-selection')
        return Bits(task)


class Bits(PreparedMethod):
    method = "bits"

    def __init__(self, task):
        design = task.subject
        noisy = noise.throughout(design._operations, design._layout, task.noise)
        instructions = operations.simple([*noisy.instructions, *noisy.relabels])
        self.flips = [as_flip(instruction) for instruction in instructions]
        self.outputs = list(design[["address", "bus"]])
        value = (task.state.addresses[0] << design.widths["bus"]) | task.state.data[0]
        self.start = np.zeros(sum(design.widths.values()), bool)
        self.start[self.outputs] = (value >> np.arange(len(self.outputs))) & 1

    def losses(self, stream):
        return BitLosses(self, stream)

    def output(self, is_struck):
        """Address and bus in the end, if just these of the noisy flips happen."""
        bits = self.start.copy()
        for (qubit, controls, chance), struck in zip(self.flips, is_struck, strict=True):
            if (chance is None or struck) and all(bits[q] == bit for q, bit in controls):
                bits[qubit] ^= True
        return bits[self.outputs]


def as_flip(instruction):
    """Its qubit, its controls, and for noise its chance."""
    if isinstance(instruction, operations.Gate) and instruction.matrices == (operations.FLIP,):
        return instruction.qubit, instruction.controls, None
    if isinstance(instruction, operations.Disturb):
        odds = instruction.channel.pauli_odds
        if odds is not None and not odds[1:].any():
            return instruction.qubits[0], (), odds[0]
    raise ValueError('method="bits" takes only controlled flips, and bit flips as noise')


class BitLosses:
    """A `ShotSource`. Each shot has its own random numbers, so no batch size changes a result."""

    method = "bits"
    inputs = workers = 1
    scale = work = 1.0
    rejection_scale = 0.0
    batch_size = 1000

    def __init__(self, prepared, stream):
        self.prepared = prepared
        self.stream = stream

    def __call__(self, shots):
        chances = np.array([chance or 0 for _, _, chance in self.prepared.flips])
        ideal = self.prepared.output(chances < 0)
        losses = []
        for shot in shots:
            uniform = np.random.default_rng(self.stream.starting_at(shot)).random(len(chances))
            losses.append((self.prepared.output(uniform < chances) != ideal).any())
        return np.array([losses], float)
