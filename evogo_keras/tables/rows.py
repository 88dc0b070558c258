"""A table's cells as experiments: settings, outcomes and notes, just as they were typed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.export import ID, OWN_COLUMNS
from evogo_keras.space import Array
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.points import tidied
from evogo_keras.space.variables import Choice, Integer
from evogo_keras.tables import numbers
from evogo_keras.tables.choices import read_choices
from evogo_keras.tables.columns import is_failure
from evogo_keras.tables.reading import Table
from evogo_keras.tables.text import loose, plain

_LONGEST_NUMBER = 1e15  # a spreadsheet would change the last digits of a longer code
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
            settings[:, column, 0] = read_choices(run, table, name, variable, removed)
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
    """The other columns' cells. They are numbers only if that keeps all of them as typed."""
    notes: list[Measurement] = [{} for _ in table.lines]
    taken = {*run.space.names, *run.goals.names, ID, *OWN_COLUMNS}
    for name in (name for name in table.columns if name not in taken):
        cells = {row: cell for row, cell in enumerate(table.columns[name]) if plain(cell)}
        marks = numbers.decimal_marks(cells.values())
        mark = marks.pop() if len(marks) == 1 else table.decimal_mark or "."
        parsed = {row: _noted_number(cell, mark) for row, cell in cells.items()}
        is_numeric = None not in parsed.values() and not all(map(is_failure, cells.values()))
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
    if not number or abs(number.value) >= _LONGEST_NUMBER:
        return None
    written = repr(number.value).removesuffix(".0")  # unlike 007, 1.10, 2E5 and 85%
    is_same = type(cell) in (int, float) or plain(cell) == written.replace(".", mark)
    return number.value if is_same else None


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
