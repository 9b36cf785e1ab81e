"""Memories that are listed: as numbers, as bit strings or as rows of bits."""

import reprlib

import numpy as np

from jqram.arguments import annotated, checks

_TO_FLATTEN = "to store each entry as a word, as for an image, pass np.ravel(memory)"


def table(
    memory: object, data_bits: int | None, address_bits: int | None, pad: int | None
) -> tuple[np.ndarray, int]:
    """The 2ⁿ words of the arguments of `QRAM`, and k."""
    bits = data_bits or checks.MAX_DATA_BITS
    values, width = words(memory, bits)
    size = (
        max(2, 1 << (len(values) - 1).bit_length()) if address_bits is None else 1 << address_bits
    )
    if len(values) > size:
        raise ValueError(f"address_bits is {address_bits}, but memory has {len(values)} words")
    if pad is not None:
        pad = checks.integer("pad", pad, 0, (1 << bits) - 1)
    if len(values) < size:
        if pad is None:
            cause = "a power of two (2, 4, 8, ...)"
            if address_bits is not None:
                cause = f"the power of two that address_bits={address_bits} asks for"
            raise ValueError(
                f"memory has length {len(values)}, which is not {cause}; "
                f"pass pad=0 to fill it up to {size} words"
            )
        check_padding(len(values), size)
        values = np.pad(values, (0, size - len(values)), constant_values=pad)
    return values, data_bits or max(width, int(values.max()).bit_length(), 1)


def check_padding(count: int, size: int) -> None:
    """Refuse to blow a few words up to a huge table."""
    if size > 2 * count:
        checks.listable("the padded memory", size, "give the memory as a function instead")


def words(memory: object, bits: int) -> tuple[np.ndarray, int]:
    """The words, and how many bits each was written with, or 0 for numbers."""
    memory = annotated.in_label_order("memory", memory, "address", is_strict=False)
    memory = annotated.bare("memory", memory)
    try:
        array = np.asarray(memory)
    except ValueError:
        raise ValueError("the rows of bits in memory must all have one length") from None
    if array.ndim > 2:
        raise ValueError(f"memory has the shape {array.shape}, and must be flat; {_TO_FLATTEN}")
    if array.ndim == 2 and array.shape[1] > 1:
        rows = array == "1" if array.dtype.kind == "U" else array == 1
        is_bit = rows | (array == "0" if array.dtype.kind == "U" else array == 0)
    elif array.ndim == 1 and len(array) and all(isinstance(word, str | bytes) for word in memory):
        array = array.astype(str)
        longest = max(int(np.strings.str_len(array).max()), 1)
        letters = array.astype(f"U{longest}")[:, None].view(np.uint32)
        rows = letters == ord("1")
        is_bit = rows | (letters == ord("0"))
    else:
        return checks.words("memory", memory, bits, is_memory=True), 0
    if not is_bit.all():
        index = int(is_bit.all(axis=1).argmin())
        row = reprlib.repr(array[index : index + 1].tolist()[0])
        advice = "give a flat list of numbers, or 0s and 1s of one length"
        if array.ndim == 2:
            advice = f"each row of a matrix is read as the bits of one word; {_TO_FLATTEN}"
        raise ValueError(f"memory[{index}] = {row} is not {rows.shape[1]} bits; {advice}")
    if (width := rows.shape[1]) > checks.MAX_DATA_BITS:
        advice = f"; {_TO_FLATTEN}" * (array.ndim == 2)
        raise ValueError(f"a word has {width} bits, past the limit of 32{advice}")
    values = np.zeros(len(rows), np.int64)
    for column in rows.T:
        values = (values << 1) | column
    return checks.words("memory", values, bits), width
