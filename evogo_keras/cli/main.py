"""The entry point: subcommands, and errors as messages with exit codes."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from evogo_keras import __version__
from evogo_keras.cli import amend, experiment, lab, run
from evogo_keras.errors import CheckpointError, EvaluationError, EvoGOWarning, SpaceExhausted

_EXIT_CODES = {
    EvaluationError: 1,
    ValueError: 2,
    OSError: 2,
    ModuleNotFoundError: 2,
    CheckpointError: 3,
    SpaceExhausted: 4,
}
_REFUSING = ("strict", "surrogateescape")
_EPILOG = """exit codes:
  0    done
  1    no evaluation succeeded or was feasible, or a run of an experiment failed
  2    bad arguments, or an input file that cannot be read
  3    the saved run cannot be read or written
  4    ask: the space is used up
  130  interrupted; what had finished is kept"""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="evogo",
        description="Optimize an expensive function in a few large batches.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"evogo-keras {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (run, lab, amend, experiment):
        module.add_commands(commands)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if getattr(arguments, "backend", None):
        os.environ["KERAS_BACKEND"] = arguments.backend
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in _REFUSING:
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    with warnings.catch_warnings():
        show_warning = warnings.showwarning

        def show(message: Any, category: Any, *where: Any) -> None:
            if category is EvoGOWarning:
                print(f"evogo: warning: {message}", file=sys.stderr)
            else:
                show_warning(message, category, *where)

        warnings.showwarning = show  # type: ignore[assignment]
        try:
            code = int(arguments.handle(arguments))
            sys.stdout.flush()
            return code
        except KeyboardInterrupt:
            print("evogo: interrupted", file=sys.stderr)
            return run.INTERRUPTED
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except tuple(_EXIT_CODES) as error:
            print(f"evogo: error: {error}", file=sys.stderr)
            return next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
