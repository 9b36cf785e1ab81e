"""Parse the command line, run a command, and turn errors into messages and exit codes."""

import argparse
import json
import re
import sys
import warnings
from collections.abc import Callable, Sequence

import jax

from jqram.cli import commands, options
from jqram.estimators import fidelity
from jqram.filtering import filtration
from jqram.version import __version__

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    top = argparse.ArgumentParser(prog="jqram", description="Simulate noisy bucket-brigade QRAM.")
    top.add_argument("--version", action="version", version=f"jqram {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], commands.Printed]) -> argparse.ArgumentParser:
        # Abbreviations would stop working as soon as a later release added a similar flag.
        sub = subparsers.add_parser(
            run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        sub._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is a bad rate, no flag
        sub.set_defaults(run=run)
        return sub

    sub = command(commands.fidelity)
    options.add_model(sub)
    options.add_sampling(sub, fidelity.METHODS)

    sub = command(commands.filtration)
    options.add_model(sub)
    options.add_filtration(sub, default=[1])
    options.add_sampling(sub, filtration.METHODS)

    sub = command(commands.sweep)
    sub.add_argument("--out", required=True, metavar="FILE", help="the CSV to append to")
    sub.add_argument("--distributed", action="store_true", help="join a jax.distributed cluster")
    options.add_model(sub, grid=True)
    options.add_filtration(sub, default=None)
    options.add_sampling(sub, fidelity.METHODS)

    sub = command(commands.report)
    sub.add_argument("files", nargs="+", metavar="FILE")
    options.add_json(sub)

    sub = command(commands.plot)
    sub.add_argument("files", nargs="+", metavar="FILE")
    sub.add_argument("--out", required=True, metavar="IMAGE", help="such as fig.png or fig.pdf")
    sub.add_argument("--x", help="a numeric parameter (default: the first that varies)")
    sub.add_argument("--y", default="infidelity", help="infidelity, failure or suppression")

    options.add_json(command(commands.info))
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `jqram` command, and return its exit code."""
    args = parser().parse_args(argv)
    try:
        if getattr(args, "distributed", False):
            jax.distributed.initialize()
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            document, text = args.run(args)
    except ValueError as error:
        return _say(f"error: {error}", BAD_INPUT)
    except OSError as error:
        is_bad_path = isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError)
        return _say(f"error: {error}", BAD_INPUT if is_bad_path else FAILED)
    except KeyboardInterrupt:
        return _say("interrupted", INTERRUPTED)
    if jax.process_index() == 0:
        encoding = sys.stdout.encoding or "ascii"
        text = text if "±".encode(encoding, "ignore") else text.replace("±", "+/-")
        print(json.dumps(document) if getattr(args, "json", False) else text)
    return 0


def _say(message: str, code: int = 0) -> int:
    print(f"jqram: {message}", file=sys.stderr)
    return code


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _say(f"warning: {message}")
