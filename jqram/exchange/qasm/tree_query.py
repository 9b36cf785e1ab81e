"""The qubit-router query as an OpenQASM 3 program."""

from collections.abc import Iterator

from jqram.arguments import checks
from jqram.model import schedule
from jqram.model.qram import QRAM

_MAX_ADDRESS_BITS = 12


def query_program(qram: QRAM) -> str:
    """The noiseless query in standard gates, on the registers that `to_qasm` describes."""
    if checks.instance("qram", qram, QRAM).router_levels > 2:
        raise ValueError('OpenQASM has no qutrits; build the QRAM with routers="qubit"')
    n = checks.integer("address_bits, for an export,", qram.address_bits, 1, _MAX_ADDRESS_BITS)
    widths = {"address": n, "bus": qram.data_bits, "router": qram.size - 1, "data": qram.size - 1}
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";']
    lines += [f"qubit[{width}] {name};" for name, width in widths.items()] + ["h bus;"]
    for t, step in enumerate(schedule.of(qram).steps[1:], start=1):
        lines += [f"// step {t}", *_gates(qram, step)]
    return "\n".join([*lines, "h bus;", ""])


def _nodes(layers: tuple[int, ...]) -> Iterator[int]:
    for layer in layers:
        yield from range((1 << layer) - 1, (2 << layer) - 1)


def _gates(qram: QRAM, step: schedule.Step) -> Iterator[str]:
    for i in step.inject:
        yield f"cx address[{qram.address_bits - 1 - i}], data[0];"
    for v in _nodes(step.internal_swap):
        yield f"swap router[{v}], data[{v}];"
    for v in _nodes(step.routing):
        for child in (2 * v + 1, 2 * v + 2):
            yield f"x router[{v}];"
            yield f"cswap router[{v}], data[{v}], data[{child}];"
    for j in step.bus_out + step.bus_in:
        yield f"swap bus[{j}], data[0];"
    for j in step.fetch:
        bits = ((qram.memory >> j) & 1).reshape(-1, 2)
        for v, (left, right) in zip(_nodes((qram.address_bits - 1,)), bits, strict=True):
            if left:
                yield f"z data[{v}];"
            if left != right:
                yield f"cz router[{v}], data[{v}];"
