"""The flags that commands share."""

import argparse
import json
import re
from typing import Any

from jqram.names import ARCHITECTURES, BASES, RATES, ROUTERS, SITES, UNCOMPUTE


def rate(text: str) -> object:
    """A number, comma-separated numbers for the layers, or JSON for the rest."""
    try:
        if text.lstrip().startswith(("[", "{")):
            return json.loads(text)
        # "0,001" is a decimal comma, not the rates 0 and 1.
        if re.fullmatch(r"0,\d\d+", text):
            raise argparse.ArgumentTypeError(f"write {text} with a decimal point")
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate") from None


def count(text: str) -> int | float:
    """A whole number, which may be written as 1e6. The library checks it."""
    try:
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def register(text: str) -> tuple[str, str | list[int]]:
    """A name, and the numbers of some qubits or the name of a file's register."""
    if not (match := re.fullmatch(r"([^=]+)=(?:(\d+(?:,\d+)*)|(\w+))", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a register such as address=2,1,0")
    return match[1], match[3] or [int(qubit) for qubit in match[2].split(",")]


def selection(text: str) -> int | float | list[str]:
    """A number of layers, or the comma-separated names of registers."""
    return text.split(",") if text[:1].isalpha() or text[:1] == "_" else count(text)


def size(text: str) -> int:
    """Bytes, with an optional K, M or G."""
    if not (match := re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?)\s*([kmg]?)(?:i?b)?", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 512M or 2G")
    return int(float(match[1]) * 1024 ** " kmg".index(match[2] or " "))


def add_json(parser: argparse.ArgumentParser) -> None:
    """The --json flag."""
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def add_cache(parser: argparse.ArgumentParser) -> None:
    """The --no-cache flag."""
    about = "do not keep or reuse compiled programs"
    parser.add_argument("--no-cache", action="store_true", help=about)


def add_model(parser: argparse.ArgumentParser, *, grid: bool = False) -> None:
    """What is simulated. With `grid`, the flags take several values."""
    many: dict[str, Any] = {"nargs": "+"} if grid else {}
    add = parser.add_argument_group("the QRAM").add_argument
    add("--address-bits", type=count, metavar="N", help="n, from 1 to 30", **many)
    add("--data-bits", type=count, metavar="K", help="k, from 1 to 32 (default 1)", **many)
    add("--routers", choices=ROUTERS, help="default qutrit", **many)
    add("--memory", metavar="FILE", help="the words, in place of a random memory")
    add("--memory-seed", type=count, default=0, help="seeds a random memory and --branches")
    add("--base", type=int, choices=BASES, help="of the values in an ambiguous memory file")
    add("--pad", type=count, metavar="WORD", help="fill the memory up to a power of two")
    add("--skip-rows", type=count, default=0, metavar="N", help="ignore the file's first lines")

    add = parser.add_argument_group("a design, in place of the tree").add_argument
    about = f"{', '.join(ARCHITECTURES)}; the last two take their bits, as in hybrid:2"
    add("--architecture", metavar="NAME", help=about, **many)
    about = "how qrom and select_swap undo their ANDs (default toffoli)"
    add("--uncompute", choices=UNCOMPUTE, help=about, **many)
    add(
        "--circuit",
        metavar="FILE",
        help="OpenQASM or QPY, with the registers address and bus",
        **many,
    )
    about = "make a register of the file's qubits, such as address=2,1,0, or rename one"
    add("--register", type=register, action="append", metavar="NAME=QUBITS", help=about)

    group = parser.add_argument_group("the input (by default all addresses, with data 0)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--state", metavar="FILE", help="the input state")
    add("--branches", type=count, metavar="B", help="a random state of this many branches")
    group.add_argument("--state-base", type=int, choices=BASES, help="of an ambiguous state file")

    about = "a rate is a number, one for each layer (1e-4,2e-4,...), or '{\"router\": 1e-4}'"
    add = parser.add_argument_group("the noise", about).add_argument
    for name in RATES:
        add(f"--{name}", type=rate, metavar="RATE", help="default 0", **many)
    add("--gates", type=rate, metavar="RATE", help="or '{\"routing\": 1e-3}' (default 0)", **many)
    about = "of a design's measurements: one rate, or p(1|0),p(0|1) (default 0)"
    add("--readout", type=rate, metavar="RATE", help=about, **many)
    add("--sites", choices=SITES, help="default active", **many)
    about = "a device file, whose values these flags replace, or the calibration of a chip"
    add("--noise", metavar="FILE", help=about, **many)
    add(
        "--scale",
        type=float,
        metavar="S",
        help="the share of a calibration's errors that act",
        **many,
    )


def add_postselect(parser: argparse.ArgumentParser, *, grid: bool = False) -> None:
    """The --postselect flag."""
    about = "keep a shot only if the top J layers, or these registers of a design, end idle"
    many: dict[str, Any] = {"nargs": "+"} if grid else {}
    parser.add_argument("--postselect", type=selection, default=0, metavar="J", help=about, **many)


def add_sampling(parser: argparse.ArgumentParser, methods: tuple[str, ...]) -> None:
    """How long to run, and how."""
    add = parser.add_argument_group("sampling").add_argument
    add("--shots", type=count, help="default 10000; with --rtol, a cap")
    add("--rtol", type=float, help="run until stderr <= RTOL * infidelity")
    add("--seed", type=count, default=0, help="seeds the shots (default 0)")
    add("--method", choices=methods, default="auto", help="default auto")
    add(
        "--memory-budget", type=size, metavar="BYTES", help="working memory (default 512M on a CPU)"
    )
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on in a terminal")
    add_cache(parser)
    add_json(parser)


def add_cluster(parser: argparse.ArgumentParser) -> None:
    """How to find the other hosts."""
    add = parser.add_argument_group("several hosts").add_argument
    add("--distributed", action="store_true", help="join the cluster that JAX detects")
    add("--coordinator", metavar="HOST:PORT", help="or join this one, which host 0 serves")
    add("--hosts", type=int, metavar="N", help="how many processes join it")
    add("--host-id", type=int, metavar="I", help="which of them this is, from 0")


def add_filtration(parser: argparse.ArgumentParser, default: list[int] | None) -> None:
    """The level and the ancilla."""
    add = parser.add_argument_group("filtration").add_argument
    add("--level", type=count, nargs="+", default=default, metavar="T", help="from 0 to 8")
    add("--ancilla", metavar="FILE", help="the ancilla's state (default: the input state)")
