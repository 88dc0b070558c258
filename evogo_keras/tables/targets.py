"""Where output may go: never over a file of another kind, nor over results that are untold."""

import math
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from evogo_keras.run import Run, amendments
from evogo_keras.run.export import ID, REMARK, ROUND, STATUS
from evogo_keras.tables import numbers, writing
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.columns import is_failure
from evogo_keras.tables.comparison import SAVED_AS_SHOWN, SPREADSHEET_PRECISION
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.reading import read_table
from evogo_keras.tables.text import is_same_word, plain

TABLE, PAGE, SPACE = (".csv", ".tsv", ".xlsx", ".txt"), (".html", ".htm"), (".toml", ".txt")
#: Endings that promise some format. Any other is the user's own business.
_TELLING = {
    *(*TABLE, *PAGE, *SPACE, ".evogo", ".keras", ".xls", ".xlsm", ".xlsb", ".ods", ".numbers"),
    *(".pdf", ".doc", ".docx", ".png", ".jpg", ".svg", ".json", ".yaml", ".yml", ".xml", ".py"),
    *(".ipynb", ".parquet", ".feather", ".npy", ".npz", ".h5", ".mat", ".zip", ".gz", ".md"),
}
_ADDED_PART = re.compile(r"xl/(drawings|comments|\w+sheets/sheet(?!1\.xml))")

Point = Mapping[str, object]


def check_target(
    path: Path, endings: tuple[str, ...], is_replaceable: Callable[[Path], bool] | None = None
) -> None:
    """Raise unless `path` is new, or `is_replaceable`, and its ending fits what is written."""
    if not path.parent.is_dir():
        raise ValueError(f"Cannot create {path}: its folder is missing. Create that first.")
    is_taken = path.is_dir() or (path.is_file() and path.stat().st_size > 0)
    if is_taken and not (is_replaceable and path.is_file() and is_replaceable(path)):
        raise ValueError(f"{path} exists, and may hold results. Give another name, or remove it.")
    if path.suffix.lower() in _TELLING - set(endings):
        raise ValueError(
            f"{path} would not be a {path.suffix} file. "
            f"End the name with {' or '.join(endings[:3])}."
        )


def write_export(path: Path, run: Run) -> None:
    """It replaces only an earlier export that holds nothing but what the run has."""
    lines = list(writing.export_lines(run, np.arange(len(run.archive))))

    def is_stale_export(path: Path) -> bool:
        try:
            untold = _first_untold(path, run, lines)
        except TableError:  # it is no export
            return False
        if untold:
            raise ValueError(
                f"{path} may hold results: it has {untold}, which the run lacks. Tell the file "
                "first (with --correct if it changes a cell), give another name, or remove it."
            )
        return True

    check_target(path, TABLE, is_stale_export)
    writing.write_file(path, lines)


def _first_untold(path: Path, run: Run, lines: Sequence[Sequence[object]]) -> str | None:
    """`lines` are the new export. Each cell of the old one must be in it, or have been replaced."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as book:
            if any(map(_ADDED_PART.match, book.namelist())):
                return "another sheet, a comment or a chart"
    names = [plain(name) for name in lines[0]]
    words = {cell for line in lines for cell in line if isinstance(cell, str)}
    table = read_table(path, [[ID, STATUS]], Dialect(), names, words)
    if table.findings.faults or table.lines[:1] > [2]:
        return "cells beside the table"
    points = {str(line[0]): dict(zip(names, line, strict=True)) for line in lines[1:]}
    unlisted = points.keys() - set(map(plain, table.columns[ID]))
    former: dict[str, list[Point]] = {}
    for was in amendments.replaced(run):
        version = was.settings | {REMARK: was.reason} | was.outcomes
        former.setdefault(str(was.id), []).append(version)
    for line, *cells in zip(table.lines, *table.columns.values(), strict=True):
        row = dict(zip(table.columns, cells, strict=True))
        key = plain(row[ID])
        if not key:  # an experiment that was added at the end
            key = next((k for k in unlisted if not _unknown(run, row, [points[k]])), "")
            unlisted.discard(key)
        if key not in points:
            return f"row {line}"
        if name := _unknown(run, row, [points[key], *former.get(key, ())]):
            return f"{plain(row[name])[:40]!r} in row {line}, column {name!r}"
    return None


def _unknown(run: Run, row: Point, versions: Sequence[Point]) -> str | None:
    """The first column whose cell no version of the point has. The first is the present one."""
    now, outdated = versions[0], {ROUND, STATUS, *dict(run.goals.formulas)}
    if row[STATUS] == "pending" != now[STATUS]:
        outdated |= {name for name in run.space.names if _rounds_to(row.get(name), now[name])}
    remarks = plain(row.get(REMARK, "")).split("; ")
    if all(part in plain(now[REMARK]) or (versions[1:] and " was " in part) for part in remarks):
        outdated.add(REMARK)
    for name, cell in row.items():
        # `change` may have renamed the outcome.
        known = (v.get(n) for v in versions for n in ([name] if name in now else run.goals.told))
        if plain(cell) and name not in outdated and not any(_says(cell, value) for value in known):
            return name
    return None


def _says(cell: object, value: object) -> bool:
    if value is None or plain(cell) in (plain(value), value):
        return value is not None
    if is_failure(str(value)):
        return is_failure(cell)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return is_same_word(cell, value)
    found = list(filter(None, (numbers.parse(cell, mark) for mark in ".,")))
    found += [number.as_fraction() for number in found if number.is_percent]
    margins = {n.value: min(n.last_place / 2, SAVED_AS_SHOWN * abs(n.value)) for n in found}
    return any(
        math.isclose(n, value, rel_tol=SPREADSHEET_PRECISION, abs_tol=m) for n, m in margins.items()
    )


def _rounds_to(cell: object, value: object) -> bool:
    asked, told = numbers.guess(cell), numbers.guess(value)
    return bool(asked and told and abs(asked.value - told.value) <= told.last_place / 2)
