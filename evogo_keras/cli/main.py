"""The entry point: subcommands, and errors as messages with exit codes."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from evogo_keras import __version__
from evogo_keras.cli import advice, amend, doctor, experiment, lab, run, streams
from evogo_keras.errors import CheckpointError, EvaluationError, EvoGOWarning, SpaceExhausted
from evogo_keras.runtime import backend

_EXIT_CODES = {
    EvaluationError: 1,
    ValueError: 2,
    OSError: 2,
    ModuleNotFoundError: 2,
    CheckpointError: 3,
    SpaceExhausted: 4,
}
_FAILURES = "`evogo export` of a --checkpoint"
_EPILOG = """exit codes:
  0    done
  1    no evaluation succeeded or was feasible, or a run of an experiment or a check failed
  2    bad arguments, or an input file that cannot be read
  3    the saved run cannot be read or written
  4    ask: the space is used up
  130  interrupted; what had finished is kept
  143  the same, by SIGTERM; any such signal gives 128 plus its number"""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="evogo",
        description="Optimize an expensive function in a few large batches.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"evogo-keras {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (run, lab, advice, amend, experiment, doctor):
        module.add_commands(commands)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if getattr(arguments, "backend", None):
        os.environ["KERAS_BACKEND"] = arguments.backend
    elif not any(getattr(arguments, own, None) for own in ("function", "command")):
        backend.prefer_jax()
    with streams.forgiving(), warnings.catch_warnings():
        show_warning = warnings.showwarning

        def show(message: Any, category: Any, *where: Any) -> None:
            if category is EvoGOWarning:
                text = str(message).replace("result.history.reasons", _FAILURES)
                print(f"evogo: warning: {text}", file=sys.stderr)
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
        except tuple(_EXIT_CODES) as error:
            print(f"evogo: error: {error}", file=sys.stderr)
            return next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
