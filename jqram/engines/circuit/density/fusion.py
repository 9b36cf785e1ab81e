"""Joining neighbouring maps into blocks, since each block costs one pass over the whole state."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from jqram.engines.circuit.density.maps import Map, Step

_BLOCK_WIRES = 3  # a product with 64 × 64 matrices takes about as long as moving the state's axes


class Block:
    """Some maps in a row, or a single wide step. Its matrices are built only when it is due."""

    def __init__(self, steps: list[Step]) -> None:
        self.steps = steps
        self.wires = _wires_of(steps)

    def takes(self, step: Step) -> bool:
        """Is there room for one more step?"""
        if not (isinstance(step, Map) and isinstance(self.steps[-1], Map)):
            return False
        room = max(_BLOCK_WIRES, len(self.wires), len(step.wires))
        return len({*self.wires, *step.wires}) <= room

    def extend(self, steps: list[Step]) -> None:
        """Add some steps at its end."""
        self.steps += steps
        self.wires = tuple(dict.fromkeys((*self.wires, *_wires_of(steps))))

    def joined(self) -> Step:
        """All of it as one step.

        A map (S, D) and then (S′, D′) come to (S′·S, S′·D + D′·(S + D)). The change is so never
        added to the ideal, and keeps all its digits.
        """
        if len(self.steps) == 1:
            return self.steps[0]
        ideal = np.eye(4 ** len(self.wires))
        change = np.zeros_like(ideal)
        for step in self.steps:
            assert isinstance(step, Map)
            axes = [self.wires.index(wire) for wire in step.wires]
            added = 0.0 if step.change is None else _product(step.change, axes, ideal + change)
            change = _product(step.ideal, axes, change) + added
            ideal = _product(step.ideal, axes, ideal)
        return Map(self.wires, ideal, change)


def _wires_of(steps: Iterable[Step]) -> tuple[int, ...]:
    return tuple(dict.fromkeys(wire for step in steps for wire in step.wires))


def _product(small: np.ndarray, axes: Sequence[int], large: np.ndarray) -> np.ndarray:
    """small·large, where the small matrix acts on some of the large one's wires."""
    wires = len(large).bit_length() >> 1
    order = [*axes, *(axis for axis in range(wires + 1) if axis not in axes)]
    tensor = large.reshape((4,) * wires + (-1,)).transpose(order)
    product = small @ tensor.reshape(len(small), -1)
    return product.reshape(tensor.shape).transpose(np.argsort(order)).reshape(large.shape)


def blocks_of(steps: Iterable[Step]) -> list[Block]:
    """A step joins the latest block that shares a wire with it, if that has room.

    A map on one wire waits for the next step on several, so that its wire enters no sooner.
    """
    blocks: list[Block] = []
    latest: dict[int, int] = {}
    waiting: dict[int, list[Step]] = defaultdict(list)

    def add(some: list[Step]) -> None:
        wires = some[-1].wires
        index = max(latest.get(wire, -1) for wire in wires)
        if index >= 0 and blocks[index].takes(some[-1]):
            blocks[index].extend(some)
        else:
            index = len(blocks)
            blocks.append(Block(some))
        latest.update(dict.fromkeys(wires, index))

    for step in steps:
        if len(step.wires) == 1:
            waiting[step.wires[0]].append(step)
            continue
        due = [waiting.pop(wire) for wire in step.wires if wire in waiting]
        if isinstance(step, Map):
            add([*(single for singles in due for single in singles), step])
            continue
        for singles in due:
            add(singles)
        add([step])
    for singles in waiting.values():
        add(singles)
    return blocks
