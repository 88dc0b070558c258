"""`evogo run`: optimize a benchmark problem, a Python function or a program."""

import argparse
import contextlib
import functools
import importlib
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evogo_keras import problems
from evogo_keras.cli import options, summary
from evogo_keras.errors import CheckpointError, Terminated
from evogo_keras.evaluation.command import Command
from evogo_keras.minimize import minimize

if TYPE_CHECKING:
    from evogo_keras.run.result import Result

INTERRUPTED = 130


def add_commands(commands: options.Commands) -> None:
    parser = commands.add_parser("run", help="optimize a problem, a function or a program")
    parser.set_defaults(handle=handle)
    objective = parser.add_mutually_exclusive_group(required=True)
    objective.add_argument(
        "function", nargs="?", metavar="MODULE:FUNCTION", help="gets a dict of the variables"
    )
    objective.add_argument("--command", help='as in "./simulate {rate}"; it prints the result')
    objective.add_argument("--problem", metavar="NAME", help=", ".join(problems.NAMES))
    parser.add_argument(
        "--template", metavar="FOLDER", help="run each --command in its own filled-in copy of it"
    )
    parser.add_argument("--dim", type=int, help="of a numerical problem; default: 10")
    options.add_assignments(parser, "--option", "of the problem, such as spread=0.4")
    parser.add_argument(
        "--budget",
        type=options.number,
        help="evaluations, or with a fidelity their cost; default: 1,000, or 10,000 for a "
        "problem above 20 dimensions",
    )
    parser.add_argument("--target", type=float, help="stop on reaching this value")
    parser.add_argument(
        "--least-gain", type=float, metavar="GAIN", help="stop when a batch is unlikely to gain it"
    )
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for the run")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="for one evaluation")
    parser.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="save to it, resume from it"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal"
    )
    parser.add_argument(
        "--asynchronous", action="store_true", help="give free workers new points at once"
    )
    parser.add_argument("--retry-failed", action="store_true", help="give failures one more try")
    options.add_parallelism(parser)
    options.add_backend(parser)
    options.add_run_definition(parser)


def handle(arguments: argparse.Namespace) -> int:
    call = options.run_definition(arguments, arguments.checkpoint)
    try:
        with _stdout_to_stderr(arguments.json), options.executor(arguments.scheduler) as executor:
            call |= _objective(arguments, call)
            given = {"budget": arguments.budget} if arguments.budget is not None else {}
            result = minimize(
                **call | given,
                workers=arguments.workers,
                executor=executor,
                checkpoint=arguments.checkpoint,
                progress=arguments.progress,
                timeout=arguments.timeout,
                target=arguments.target,
                least_gain=arguments.least_gain,
                time_limit=arguments.time_limit,
                asynchronous=arguments.asynchronous,
                retry_failed=arguments.retry_failed,
            )
    except CheckpointError as error:
        if error.result is not None:
            _show(error.result, arguments.json, is_reward=False)
        raise
    except Terminated as stop:
        with contextlib.suppress(OSError):  # after SIGHUP, the terminal is gone
            _show(stop.result, arguments.json, getattr(call["fun"], "is_reward", False))
        return int(stop.code or 0)
    _show(result, arguments.json, getattr(call["fun"], "is_reward", False))
    return INTERRUPTED if result.status == "interrupted" else int(not result.success)


def _objective(arguments: argparse.Namespace, call: dict[str, Any]) -> dict[str, object]:
    if arguments.template is not None and arguments.command is None:
        raise ValueError("--template is for a program. Give that with --command.")
    if arguments.problem:
        if arguments.space:
            raise ValueError("A problem has its own variables. Leave --space out.")
        if "name" in dict(arguments.option):
            raise ValueError("name is not an option of a problem. Give it with --problem.")
        instance = {"dim": arguments.dim, "seed": call.get("seed", 0), **dict(arguments.option)}
        problem = problems.get(arguments.problem, **instance)
        return {
            "fun": problem,
            "bounds": problem.bounds,
            "vectorized": problem.vectorized,
            "budget": problem.budget,
        }
    if arguments.dim is not None or arguments.option:
        raise ValueError("--dim and --option belong to --problem. Give the variables by --space.")
    if "bounds" not in call:
        raise ValueError("The variables are missing. Give them with --space space.toml.")
    if arguments.command is not None:
        return {"fun": Command(arguments.command, arguments.template)}
    return {"fun": _imported(arguments.function)}


def _imported(reference: str) -> object:
    source, _, name = reference.rpartition(":")
    if not (source and name):
        raise ValueError(f"Name the objective as module:function, not {reference!r}.")
    is_file = source.endswith(".py")
    sys.path.insert(0, str(Path(source).resolve().parent if is_file else Path.cwd()))
    try:
        module = importlib.import_module(Path(source).stem if is_file else source)
    except Exception as error:
        is_absent = isinstance(error, ModuleNotFoundError) and str(error.name) in source
        details = "Run evogo in its folder." if is_absent else f"\n{traceback.format_exc()}"
        raise ValueError(f"Cannot import {source} ({error}). {details}") from None
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        raise ValueError(f"{source} has no function {name!r}. Check its name.") from None


@contextlib.contextmanager
def _stdout_to_stderr(wanted: bool) -> Iterator[None]:
    """Keep what the objective prints, also from C, out of the JSON."""
    if not wanted:
        yield
        return
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _show(result: "Result", as_json: bool, is_reward: bool) -> None:
    print(summary.as_json(result) if as_json else summary.as_text(result, is_reward))
