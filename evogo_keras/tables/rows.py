"""A table's cells as experiments: settings, outcomes and notes, just as they were typed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.export import ID, OWN_COLUMNS
from evogo_keras.run.settings import all_choices
from evogo_keras.space import Array
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.points import option_index, tidied
from evogo_keras.space.variables import Choice, Integer
from evogo_keras.tables import numbers, percentages
from evogo_keras.tables.columns import FAILED, is_failure
from evogo_keras.tables.reading import Table
from evogo_keras.tables.text import compact, is_same_word, listed, loose, nearest, plain

_ABSENT = numbers.Number(math.nan, 0)


class Rows(NamedTuple):
    """A number is NaN where its cell is empty or bad. Its place is a unit of its last digit."""

    settings: Array
    places: Array
    outcomes: Array
    outcome_places: Array


def read_rows(run: Run, table: Table) -> Rows:
    """Bad cells are noted in the table's findings."""
    settings = read_settings(run, table)
    stored = np.ma.masked_invalid(run.outcomes(run.archive.finished_ids())).filled(np.nan)
    found = [_outcomes(run, table, *pair) for pair in zip(run.goals.told, stored.T, strict=True)]
    outcomes = np.stack(found, axis=1)
    return Rows(*settings, outcomes[..., 0], outcomes[..., 1])


def read_settings(run: Run, table: Table) -> tuple[Array, Array]:
    """With their places. An inactive variable's cell may say that it has no value."""
    space, count = run.space, len(table.lines)
    settings = np.full((count, len(space.names), 2), _ABSENT[:2])
    for column, (name, variable) in enumerate(space.variables.items()):
        if name not in table.columns:
            continue
        if isinstance(variable, Choice):
            settings[:, column, 0] = _choices(run, table, name, variable)
            continue
        found = table.numbers_in(name, skip=is_failure if variable.when else None)
        typed = percentages.scaled_settings(run, table, name, found)
        for row, number in typed.items():
            if isinstance(variable, Integer) and number.value % 1:
                cell = plain(table.columns[name][row])
                table.fault(row, name, f"{cell!r} is not a whole number. Correct it.")
            else:
                settings[row, column] = number[:2]
    return tidied(space, settings[..., 0].copy()), settings[..., 1]


def read_notes(run: Run, table: Table) -> list[Measurement]:
    """The other columns' cells."""
    notes: list[Measurement] = [{} for _ in table.lines]
    taken = {*run.space.names, *run.goals.names, *run.goals.told, ID, *OWN_COLUMNS}
    for name in (name for name in table.columns if name not in taken):
        read = read_errors if name in run.goals.errors.values() else read_as_typed
        for row, note in read(table, name).items():
            notes[row][name] = note
    return notes


def read_errors(table: Table, name: str) -> dict[int, float]:
    remedy = "Give a standard error of at least 0, or rename the column."
    found = table.numbers_in(name, remedy, is_failure)
    for row in (row for row in found if found[row].value < 0):
        table.fault(row, name, f"it is negative. {remedy}")
    return {row: number.value for row, number in found.items()}


def read_as_typed(table: Table, name: str) -> dict[int, float | str]:
    """A column's filled cells. They are numbers only if that keeps all of them as typed."""
    cells = {row: cell for row, cell in enumerate(table.columns[name]) if plain(cell)}
    marks = numbers.decimal_marks(cells.values())
    mark = marks.pop() if len(marks) == 1 else table.decimal_mark or "."
    parsed = {row: n for row, c in cells.items() if (n := _noted_number(c, mark)) is not None}
    if len(parsed) < len(cells) or all(map(is_failure, cells.values())):
        parsed = {}
    for row, cell in cells.items():
        # As text, 1.100 for 1100 could not be told from 1.100 for 1.1 later.
        if mark == "," and type(cell) is str and "." in cell and (g := numbers.parse(cell, mark)):
            parsed[row] = g.value
    return {row: parsed.get(row, plain(cell)) for row, cell in cells.items()}


def note_text(note: object) -> str:
    """A note is compared as text, since one file's column may be numbers and another's not."""
    return f"{note:.15g}" if isinstance(note, float) else str(note)


def _noted_number(cell: object, mark: str) -> float | None:
    if is_failure(cell) and loose(cell) not in (*FAILED, "none"):
        return math.nan
    number = numbers.parse(cell, mark)
    if not number or abs(number.value) >= numbers.LONGEST_NUMBER:
        return None
    written = repr(number.value).removesuffix(".0")  # unlike 007, 1.10, 2E5 and 85%
    is_same = type(cell) in (int, float) or plain(cell) == written.replace(".", mark)
    return number.value if is_same else None


def _outcomes(run: Run, table: Table, name: str, stored: Array) -> Array:
    remedy = "Correct it, or write 'failed', or leave it empty until it is measured."
    found = table.numbers_in(name, remedy, is_failure)
    percentages.check_outcomes(run, table, name, found, stored)
    for row in (row for row in found if (table.lines[row], name) in table.merged):
        table.fault(row, name, "it is merged with another cell. Give each its own result.")
    return np.reshape([found.get(row, _ABSENT)[:2] for row in range(len(table.lines))], (-1, 2))


def _choices(run: Run, table: Table, name: str, variable: Choice) -> list[float]:
    """Each cell's index. An option that the space has had, and has no more, is beyond its own."""
    cells, wider = [plain(cell) for cell in table.columns[name]], all_choices(run)[name]
    read = {cell: _choice(table, name, wider, cell, variable.choices) for cell in set(cells)}
    if variable.when:  # which may be inactive
        read |= {c: math.nan for c in read if is_failure(c) and isinstance(read[c], str)}
    for row, cell in enumerate(cells):
        if isinstance(fault := read[cell], str):
            table.fault(row, name, fault)
    return [math.nan if isinstance(index, str) else index for index in map(read.__getitem__, cells)]


def _choice(
    table: Table, name: str, variable: Choice, cell: str, present: Sequence[object]
) -> float | str:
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
    likeliest = nearest(cell, present)
    if likeliest is None:
        hint = f"They are {listed(present)}."
    elif loose(likeliest) == loose(cell):
        hint = f"The nearest is {likeliest!r}, and the case of these letters may mean something."
    else:
        hint = f"The nearest is {likeliest!r}."
    return f"{cell!r} is not one of the choices. {hint} Correct it, or add it with `evogo change`."
