"""What an earlier export holds that its run does not, and a new export would destroy."""

import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from evogo_keras.run import Run, amendments
from evogo_keras.run.export import ID, REMARK, ROUND, STATUS
from evogo_keras.tables import numbers
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.columns import is_failure
from evogo_keras.tables.comparison import SAVED_AS_SHOWN, SPREADSHEET_PRECISION
from evogo_keras.tables.reading import read_table
from evogo_keras.tables.text import is_same_word, plain

_ADDED_PART = re.compile(r"xl/(drawings|comments|\w+sheets/sheet(?!1\.xml))")

Point = Mapping[str, object]


def first_untold(path: Path, run: Run, lines: Sequence[Sequence[object]]) -> str | None:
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
