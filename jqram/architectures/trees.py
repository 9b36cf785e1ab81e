"""The nodes of a binary tree. The root is number 0, and each layer follows the one above it."""

from collections.abc import Iterable, Iterator


def nodes(layers: Iterable[int]) -> Iterator[int]:
    """Those of some layers, from left to right."""
    for layer in layers:
        yield from range((1 << layer) - 1, (2 << layer) - 1)


def children(node: int) -> tuple[int, int]:
    """The left one and the right one."""
    return 2 * node + 1, 2 * node + 2


def parent(node: int) -> tuple[int, int]:
    """The node above, and the side of it that this one is on: 0 for left, 1 for right."""
    return divmod(node - 1, 2)
