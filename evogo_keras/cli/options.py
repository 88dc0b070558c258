"""Options that several commands share."""

import argparse
import ast
import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from evogo_keras.cli.space_file import read_space
from evogo_keras.config import PRESETS
from evogo_keras.errors import import_extra
from evogo_keras.minimize import minimize
from evogo_keras.optimizer import EvoGO
from evogo_keras.run import checkpoint
from evogo_keras.runtime import backend
from evogo_keras.space import Space
from evogo_keras.space.constraints import FUNCTION
from evogo_keras.space.variables import Choice
from evogo_keras.tables.cells import Dialect

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_run_command(
    commands: Commands, handle: Callable[..., int], text: str
) -> argparse.ArgumentParser:
    """A command that is named after its function, and works on a saved run."""
    parser = commands.add_parser(handle.__name__, help=text, description=text)
    parser.set_defaults(handle=handle)
    parser.add_argument("run", type=Path, metavar="RUN", help="the saved run, as run.evogo")
    return parser


def add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, metavar="TABLE", help="a CSV, TSV or xlsx file")
    parser.add_argument("--sheet", help="of a workbook; default: the one with the columns")
    parser.add_argument(
        "--decimal", choices=".,", metavar="MARK", help="'.' or ','; default: detect"
    )
    parser.add_argument("--encoding", help="such as cp1252; default: detect")


def add_output(parser: argparse.ArgumentParser, text: str, default: Path | None = None) -> None:
    parser.add_argument("-o", "--output", type=Path, default=default, metavar="FILE", help=text)


def add_run_definition(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what defines a run (a saved run remembers these)")
    group.add_argument("--space", type=Path, metavar="FILE", help="variables and goals, as TOML")
    group.add_argument("--population-size", type=int, metavar="N", help="the size of a batch")
    group.add_argument("--seed", type=int, help="default: 0")
    group.add_argument("--preset", choices=list(PRESETS), help="default: adaptive")
    group.add_argument("--maximize", action="store_true", help="look for the highest value")
    add_assignments(group, "--set", "a setting of the preset, such as train_steps=1500")


def add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        choices=backend.SUPPORTED,
        help="default: KERAS_BACKEND, or else jax unless your own code runs",
    )


def add_parallelism(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--workers", type=int, default=1, metavar="N", help="processes; -1 is one a core"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="join this Dask cluster")


def add_assignments(parser: argparse._ActionsContainer, flag: str, text: str) -> None:
    parser.add_argument(
        flag, type=_assignment, action="append", default=[], metavar="NAME=VALUE", help=text
    )


def add_pairs(parser: argparse.ArgumentParser, flag: str, value: str, text: str) -> None:
    parser.add_argument(flag, action="append", default=[], metavar=f"NAME={value}", help=text)


def pairs(flag: str, texts: Sequence[str], space: Space) -> dict[str, Any]:
    """NAME=VALUE, with a list for a repeated name. A choice finds its option by the text."""
    found: dict[str, list[object]] = {}
    for text in texts:
        name, equals, word = map(str.strip, text.partition("="))
        if not equals:
            raise ValueError(f"Write {flag} NAME=VALUE, not {text!r}.")
        found.setdefault(name, []).append(word)
        if word in ("true", "false") and word not in getattr(
            space.variables.get(name), "choices", ()
        ):
            found[name][-1] = word == "true"  # as a space file spells them
        elif flag == "--shared" or not isinstance(space.variables.get(name), Choice):
            with contextlib.suppress(ValueError):
                found[name][-1] = number(word)
    return {name: values if values[1:] else values[0] for name, values in found.items()}


def number(text: str) -> float:
    return int(value) if (value := float(text)).is_integer() else value


def dialect(arguments: argparse.Namespace) -> Dialect:
    return Dialect(arguments.encoding, arguments.decimal, arguments.sheet)


def run_definition(arguments: argparse.Namespace, path: Path | None) -> dict[str, Any]:
    """Arguments for `EvoGO`: what the command line gives, and the rest from the saved run."""
    taken = {*inspect.signature(minimize).parameters, *inspect.signature(EvoGO.__init__).parameters}
    for name, _ in arguments.set:
        if name in taken - {"x0"}:  # which the setting `spread` needs
            raise ValueError(
                f"--set is for the settings of the preset, and {name} is not one. Give it by its "
                "own option, which --help lists, or in the space file."
            )
    definition: dict[str, Any] = {}
    if path and path.exists():
        stored = checkpoint.read(path, with_points=False)
        definition = {k: v for k, v in stored.describe().items() if k not in ("space", "settings")}
        definition |= {"bounds": stored.space, "preset": stored.config}
        definition["x0"] = stored.space.to_points(stored.x0)
        if FUNCTION in stored.region.described:
            raise ValueError(f"{path} has a constraint that is a function. Go on from Python.")
        if arguments.preset == stored.config.preset:
            arguments.preset = None
    given = {
        **(read_space(arguments.space) if arguments.space else {}),
        "seed": arguments.seed,
        "population_size": arguments.population_size,
        "preset": arguments.preset,
        "maximize": arguments.maximize or None,
    }
    if "bounds" in definition and arguments.space and given["bounds"].names != stored.space.names:
        del definition["x0"], definition["constraints"]  # so that the error is about the space
    return definition | {k: v for k, v in given.items() if v is not None} | dict(arguments.set)


@contextlib.contextmanager
def executor(scheduler: str | None) -> Iterator[object]:
    """A client of the Dask scheduler, or None if there is none."""
    if scheduler is None:
        yield None
        return
    try:
        client = import_extra("distributed", "dask").Client(scheduler)
    except OSError as error:
        raise OSError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one, or check the address."
        ) from None
    with client:
        yield client


def _assignment(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    name = name.strip().replace("-", "_")
    try:
        return name, ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
    except (ValueError, SyntaxError):
        return name, value
