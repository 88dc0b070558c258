"""`evogo export`, `withdraw`, `restore` and `change`: changing one's mind about a saved run."""

import argparse
import contextlib
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from evogo_keras.cli import options, streams, summary
from evogo_keras.cli.space_file import read_space
from evogo_keras.errors import CheckpointError
from evogo_keras.run import Run, amendments, checkpoint, redefinition
from evogo_keras.run.archive import Aside
from evogo_keras.run.export import statuses
from evogo_keras.run.result import history_of, result_of
from evogo_keras.space import Array
from evogo_keras.space.goals import ARGUMENTS, VALUE
from evogo_keras.space.region import Region
from evogo_keras.tables import targets, writing
from evogo_keras.tables.notes import read_for
from evogo_keras.tables.text import listed

_OUTSIDE = "Outside the space or its constraints, and kept for later"


def add_commands(commands: options.Commands) -> None:
    exporting = options.add_run_command(commands, export, "write every point, with its id")
    options.add_output(exporting, "CSV, TSV or xlsx; default: print CSV")

    for handle, text in ((withdraw, "take points out of the search"), (restore, "put them back")):
        parser = options.add_run_command(commands, handle, text)
        parser.add_argument("ids", type=int, nargs="+", metavar="ID", help="as export shows it")

    changing = options.add_run_command(commands, change, "go on with another space file")
    changing.add_argument(
        "--space", type=Path, required=True, metavar="FILE", help="all variables and goals, as TOML"
    )
    options.add_pairs(changing, "--fill", "VALUE", "what a new variable was in the runs so far")
    changing.add_argument(
        "--maximize", action=argparse.BooleanOptionalAction, help="if the file names no outcome"
    )


def export(arguments: argparse.Namespace) -> int:
    run = checkpoint.read(arguments.run)
    if arguments.output:
        targets.write_export(arguments.output, run)
        print(f"Wrote {len(run.archive):,} rows to {arguments.output}")
    else:
        lines = writing.export_lines(run, np.arange(len(run.archive)))
        writing.write_csv(streams.utf8_stdout(), lines)
    return 0


def withdraw(arguments: argparse.Namespace) -> int:
    with _amending(arguments.run) as run:
        amendments.withdraw(run, amendments.checked_ids(run, arguments.ids))
    print(
        f"Withdrawn: {listed(arguments.ids)}. The file keeps them, and `evogo restore` undoes it."
    )
    return _show_best(run)


def restore(arguments: argparse.Namespace) -> int:
    with _amending(arguments.run) as run:
        before = statuses(run, ids := amendments.checked_ids(run, arguments.ids))
        amendments.restore(run, ids)
    is_back, is_outside = before == "withdrawn", statuses(run, ids) == "outside"
    _name("Restored", ids[is_back & ~is_outside])
    _name("Not withdrawn, so left as they were", ids[~is_back])
    _name(_OUTSIDE, ids[is_outside])
    return _show_best(run)


def change(arguments: argparse.Namespace) -> int:
    if not arguments.run.exists():
        raise CheckpointError(
            f"There is no run at {arguments.run} to change. Check the path, or start it by "
            f"giving --space {arguments.space} to tell or ask."
        )
    given = read_space(arguments.space)
    region = Region.of(given.pop("bounds"), given.pop("constraints"))
    if arguments.maximize is not None:
        given["maximize"] = arguments.maximize
    fill = options.pairs("--fill", arguments.fill, region.space)
    with _amending(arguments.run) as run:
        if run.region.has_functions:
            raise ValueError("The run has a constraint that is a function. Change it from Python.")
        if not run.goals.named:  # a file without outcomes leaves named ones as they are
            given.setdefault("ranges", None)
        goals, before = run.goals.changed(region.space, **given), run.describe()
        writing.check_names(region.space, goals.told)
        measured, counted = run.goals.told, run.archive.finished_ids()
        best = counted[history_of(run).conditions.front]
        notes = read_for(run, region.space, goals)
        redefinition.change(run, region, goals, fill, notes)
    print(*_differences(before, run.describe()) or ["Nothing differs."], sep="\n")
    is_kept = any(VALUE in row for row in run.archive.measured.values())
    if VALUE in measured and VALUE not in goals.told and not is_kept:
        print("The values so far now go by the name of the first outcome that had no data.")
    told = run.archive.finished_ids()
    for name, column in zip(goals.told, run.outcomes(told).T, strict=True):
        if name not in measured:
            _name(f"Without a number for {name!r}, until you tell one", told[np.isnan(column)])
    _name(_OUTSIDE, np.flatnonzero(run.archive.entries["aside"] == Aside.OUTSIDE))
    _name("The best so far, and no longer feasible", best[statuses(run, best) != "done"])
    return _show_best(run)


@contextlib.contextmanager
def _amending(path: Path) -> Iterator[Run]:
    with contextlib.closing(checkpoint.Checkpoint(path)) as saved:
        yield saved.run
        saved.sync()


def _differences(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    old, new = (run["space"]["variables"] for run in (before, after))
    lines = [f"Removed {name!r}." for name in old if name not in new]
    lines += [f"Added {name!r}." for name in new if name not in old]
    lines += [f"Changed {name!r}." for name in new if old.get(name, new[name]) != new[name]]
    lines += ["Changed the variables' order."] * (not lines and list(old) != list(new))
    changed = [key for key in ("constraints", *ARGUMENTS, "maximize") if before[key] != after[key]]
    return lines + [f"Now {key} = {textwrap.shorten(str(after[key]), 500)}." for key in changed]


def _name(what: str, ids: Array) -> None:
    if len(ids):
        print(f"{what}: {listed(ids.tolist())}.")


def _show_best(run: Run) -> int:
    for line in summary.best(result_of(run)):
        print(line)
    return 0
