"""Parse the command line, run a command, and turn errors into messages and exit codes."""

import argparse
import gc
import importlib
import json
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from jqram.cli import options
from jqram.names import CACHE_VARIABLE, METHODS
from jqram.version import __version__

BAD_INPUT = 2
FAILED = 1
INTERRUPTED = 130


def parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    top = argparse.ArgumentParser(prog="jqram", description="Simulate noisy bucket-brigade QRAM.")
    top.add_argument("--version", action="version", version=f"jqram {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, about: str) -> argparse.ArgumentParser:
        # Abbreviations would stop working as soon as a later release added a similar flag.
        sub = subparsers.add_parser(name, help=about, description=about, allow_abbrev=False)
        sub._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is a bad rate, no flag
        sub.set_defaults(command=name)
        return sub

    sub = command("fidelity", "The fidelity of one noisy query. With no flags, a built-in example.")
    options.add_model(sub)
    options.add_postselect(sub)
    options.add_sampling(sub, METHODS)

    sub = command("filtration", "What error filtration gains, at one level or several.")
    options.add_model(sub)
    options.add_filtration(sub, default=[1])
    options.add_sampling(sub, METHODS)

    sub = command("sweep", "Measure a grid of points into a CSV. Running it again resumes it.")
    sub.add_argument("--out", required=True, metavar="FILE", help="the CSV to append to")
    options.add_cluster(sub)
    options.add_model(sub, grid=True)
    options.add_postselect(sub, grid=True)
    options.add_filtration(sub, default=None)
    options.add_sampling(sub, METHODS)

    sub = command("report", "Print the merged points of results files.")
    sub.add_argument("files", nargs="+", metavar="FILE")
    options.add_json(sub)

    sub = command("plot", "Draw the points of results files, with error bars.")
    sub.add_argument("files", nargs="+", metavar="FILE")
    sub.add_argument("--out", required=True, metavar="IMAGE", help="such as fig.png or fig.pdf")
    sub.add_argument("--x", help="a numeric parameter (default: the first that varies)")
    sub.add_argument("--y", default="infidelity", help="infidelity, failure or suppression")
    about = "draw only such points, as in routers=qubit or level=0,2; may be given again"
    sub.add_argument("--where", action="append", default=[], metavar="NAME=VALUES", help=about)
    sub.add_argument("--size", nargs=2, type=float, metavar=("WIDTH", "HEIGHT"), help="in inches")
    sub.add_argument("--title", help="text above the axes")

    sub = command("check", "Compare this machine's results with exact ones, in about a minute.")
    options.add_cache(sub)
    options.add_json(sub)

    options.add_json(command("info", "The version, the backend and the devices."))
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `jqram` command, and return its exit code."""
    args = parser().parse_args(argv)
    is_whole_process = argv is None
    code = _outcome(args, is_whole_process)
    if code and is_whole_process:
        # A usual exit would wait for the device, the compiler or a lost host.
        if (cluster := sys.modules.get("jqram.cli.cluster")) and cluster.is_member():
            cluster.leave()
        os._exit(code)
    return code


def _outcome(args: argparse.Namespace, is_whole_process: bool) -> int:
    try:
        if is_whole_process:
            _import_quickly()
        with warnings.catch_warnings(), _cache_flag(args):
            warnings.showwarning = _show_warning
            return _run(args)
    except ValueError as error:
        return _say(f"error: {error}", BAD_INPUT)
    except (OSError, MemoryError, ImportError) as error:
        is_bad_path = isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError)
        return _say(f"error: {error}", BAD_INPUT if is_bad_path else FAILED)
    except KeyboardInterrupt:
        return _say("interrupted", INTERRUPTED)
    except SystemExit as stop:
        return _say("terminated; the same command resumes", int(stop.code or FAILED))


def _import_quickly() -> None:
    """Searching JAX's many objects for garbage, as they load and at exit, would take a second."""
    gc.disable()
    importlib.import_module("jqram.cli.commands")
    gc.freeze()
    gc.enable()


@contextmanager
def _cache_flag(args: argparse.Namespace) -> Iterator[None]:
    """--no-cache stands for an empty `JQRAM_CACHE_DIR`, for as long as the command runs."""
    given = os.environ.get(CACHE_VARIABLE)
    if getattr(args, "no_cache", False):
        os.environ[CACHE_VARIABLE] = ""
    try:
        yield
    finally:
        os.environ.pop(CACHE_VARIABLE, None)
        os.environ.update({} if given is None else {CACHE_VARIABLE: given})


def _run(args: argparse.Namespace) -> int:
    # These take seconds to import, which --help and --version should not wait for.
    import jax

    from jqram.cli import cluster, commands

    with cluster.joined(args):
        document, text = getattr(commands, args.command)(args)
    if not cluster.is_member() or jax.process_index() == 0:  # asking starts a backend
        encoding = sys.stdout.encoding or "ascii"
        text = text if "±".encode(encoding, "ignore") else text.replace("±", "+/-")
        print(json.dumps(document) if getattr(args, "json", False) else text, flush=True)
    return FAILED if args.command == "check" and not document["passed"] else 0


def _say(message: str, code: int = 0) -> int:
    print(f"jqram: {message}", file=sys.stderr, flush=True)
    return code


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _say(f"warning: {message}")
