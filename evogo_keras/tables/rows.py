"""A table's cells as experiments: settings, outcomes and notes, just as they were typed."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.export import ID, OWN_COLUMNS
from evogo_keras.space import Array
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.points import option_index, tidied
from evogo_keras.space.variables import Choice, Integer
from evogo_keras.tables import numbers
from evogo_keras.tables.columns import is_failure
from evogo_keras.tables.reading import Table
from evogo_keras.tables.text import compact, is_same_word, listed, loose, nearest, plain

_CODE = re.compile(r"0\d|\+|\d{16}")  # as a number, 007 would lose something
_ABSENT = numbers.Number(math.nan, 0)


@dataclass(frozen=True)
class Rows:
    """A number is NaN where its cell is empty or bad. Its place is a unit of its last digit.

    Attributes:
        removed: For some rows, the options in them that the space has had, and has no more.
    """

    settings: Array
    places: Array
    outcomes: Array
    outcome_places: Array
    removed: dict[int, dict[str, Any]]


def read_rows(run: Run, table: Table) -> Rows:
    """Bad cells are noted in the table's findings."""
    space, count = run.space, len(table.lines)
    settings = np.full((count, len(space.names), 2), _ABSENT[:2])
    removed: dict[int, dict[str, Any]] = {}
    for column, (name, variable) in enumerate(space.variables.items()):
        if name not in table.columns:
            continue
        if isinstance(variable, Choice):
            former = {row[name] for row in run.archive.unplaced.values() if name in row}
            settings[:, column, 0] = _choices(table, name, variable, former, removed)
            continue
        is_fraction = max(abs(variable.low), abs(variable.high)) <= 1
        for row, cell in enumerate(table.columns[name]):
            if plain(cell) and (number := table.number(row, name)):
                if isinstance(variable, Integer) and number.value % 1:
                    table.fault(row, name, f"{plain(cell)!r} is not a whole number. Correct it.")
                    continue
                is_share = number.is_percent and is_fraction
                settings[row, column] = (number.as_fraction() if is_share else number)[:2]
    stored = run.standing(run.archive.finished_ids()).outcomes
    found = [
        _outcomes(table, name, old) for name, old in zip(run.goals.names, stored.T, strict=True)
    ]
    outcomes = np.stack(found, axis=1)
    points = tidied(space, settings[..., 0].copy())
    return Rows(points, settings[..., 1], outcomes[..., 0], outcomes[..., 1], removed)


def read_notes(run: Run, table: Table) -> list[Measurement]:
    """The other columns' cells. A column that has only numbers keeps them as numbers."""
    notes: list[Measurement] = [{} for _ in table.lines]
    taken = {*run.space.names, *run.goals.names, ID, *OWN_COLUMNS}
    for name in (name for name in table.columns if name not in taken):
        cells = {row: cell for row, cell in enumerate(table.columns[name]) if plain(cell)}
        marks = numbers.decimal_marks(cells.values())
        mark = marks.pop() if len(marks) == 1 else table.decimal_mark or "."
        parsed = {row: _noted_number(cell, mark) for row, cell in cells.items()}
        is_numeric = None not in parsed.values()
        for row, cell in cells.items():
            number = parsed[row]
            notes[row][name] = number if is_numeric and number is not None else plain(cell)
    return notes


def note_text(note: float | str) -> str:
    """A note is compared as text, since one file's column may be numbers and another's not."""
    return f"{note:.15g}" if isinstance(note, float) else note


def _noted_number(cell: Any, mark: str) -> float | None:
    if is_failure(cell) and loose(cell) not in ("failed", "fail", "failure", "none"):
        return math.nan
    number = numbers.parse(cell, mark)
    return number.value if number and not _CODE.match(plain(cell)) else None


def _outcomes(table: Table, name: str, stored: Array) -> Array:
    remedy = "Correct it, or write 'failed', or leave it empty until it is measured."
    found = [
        (plain(cell) and not is_failure(cell) and table.number(row, name, remedy)) or _ABSENT
        for row, cell in enumerate(table.columns[name])
    ]
    percents = [row for row, number in enumerate(found) if number.is_percent]
    others = np.abs([*stored, *(number.value for number in found if not number.is_percent)])
    others = others[np.isfinite(others)]
    if others.any() and others.max() <= 1 and any(abs(found[row].value) > 1 for row in percents):
        for row in percents:
            table.fault(
                row,
                name,
                f"a percentage is mixed with plain values such as {others.max():g}, which look "
                "like fractions. Write all as plain numbers on one scale.",
            )
    elif percents:
        shown = f"{found[percents[0]].value:g}"
        table.findings.remark(f"Percentages in {name!r} are read as shown: {shown}% is {shown}.")
    return np.reshape([number[:2] for number in found], (-1, 2))


def _choices(
    table: Table, name: str, variable: Choice, former: set[Any], removed: dict[int, dict[str, Any]]
) -> list[float]:
    gone = {str(option): option for option in former}
    cells = [plain(cell) for cell in table.columns[name]]
    read = {cell: _choice(table, name, variable, cell) for cell in set(cells) - gone.keys()}
    for row, cell in enumerate(cells):
        if cell in gone:
            removed.setdefault(row, {})[name] = gone[cell]
        elif isinstance(fault := read[cell], str):
            table.fault(row, name, fault)
    indices = (read.get(cell, 0) for cell in cells)  # as the archive has a removed option
    return [math.nan if isinstance(index, str) else index for index in indices]


def _choice(table: Table, name: str, variable: Choice, cell: str) -> float | str:
    """The option's index, NaN for an empty cell, or what is wrong."""
    options = variable.choices
    if not cell:
        index = options.index("") if "" in options else option_index(variable, None)
        return math.nan if index is None else index
    for same in (plain, compact):
        if len(found := [i for i, option in enumerate(options) if same(option) == same(cell)]) == 1:
            return found[0]
    if len(found := [i for i, option in enumerate(options) if is_same_word(cell, option)]) == 1:
        table.findings.remark(f"In {name!r}, {cell!r} is read as {options[found[0]]!r}.")
        return found[0]
    for number in filter(None, (numbers.parse(cell, mark) for mark in ".,")):
        if (index := option_index(variable, number.value)) is not None:
            return index
    likeliest = nearest(cell, options)
    if likeliest is None:
        hint = f"They are {listed(options)}."
    elif loose(likeliest) == loose(cell):
        hint = f"The nearest is {likeliest!r}, and the case of these letters may mean something."
    else:
        hint = f"The nearest is {likeliest!r}."
    return f"{cell!r} is not one of the choices. {hint} Correct it, or add it with `evogo change`."
