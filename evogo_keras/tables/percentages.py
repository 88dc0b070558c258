"""Whether 85% is 85 or 0.85, and whether 0.85 is 85%."""

import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.run import Run
from evogo_keras.tables.numbers import Number
from evogo_keras.tables.reading import Table

Numbers = dict[int, Number]  # a column's, by row


def scaled_settings(run: Run, table: Table, name: str, found: Numbers) -> Numbers:
    """As they are shown. For a variable within ±1, they are fractions if that fits it better."""
    variable, percents = run.space.variables[name], _percents(found)
    column, values = run.space.names.index(name), np.array(list(percents.values()))
    low, high, grid = run.space.low[column], run.space.high[column], run.space.grids.get(column)
    if max(-low, high) > 1:
        refuse_mixed(table, name, found)
        return found
    fits = []
    for read in (values, values / 100):
        inside = read[(low <= read) & (read <= high)]
        nearest = grid.values(grid.positions(inside)) if grid else inside
        fits.append(len(inside) + np.isclose(nearest, inside, atol=0).sum())
    if fits[0] > fits[1] or _was_in_percent(run, name):
        _note_unit(table, name, found)
        return found
    for row, value in percents.items() if fits[0] == fits[1] > 0 else ():
        text = f"{value:g}% may be {value:g} or {value / 100:g}, as both fit {variable}."
        table.fault(row, name, f"{text} Write it as a plain number.")
    return {row: n.as_fraction() if n.is_percent else n for row, n in found.items()}


def check_outcomes(run: Run, table: Table, name: str, found: Numbers, stored: ArrayLike) -> None:
    """They are read as they are shown, so they must not stand beside fractions."""
    refuse_mixed(table, name, found, stored, _was_in_percent(run, name))
    _note_unit(table, name, found)


def refuse_mixed(
    table: Table, name: str, found: Numbers, stored: ArrayLike = (), was_in_percent: bool = False
) -> None:
    """What is `stored` has been accepted before."""
    if not (was_in_percent or _percents(found)):
        return
    known = set(np.ravel(stored).tolist()) | {0}
    new = {row: number for row, number in found.items() if number.value not in known}
    others = [*known, *(number.value for number in new.values() if not number.is_percent)]
    largest = np.nanmax(np.abs(others))
    are_fractions = 0 < largest <= 1 and not was_in_percent
    for row, (value, _, is_percent) in new.items():
        if is_percent and are_fractions:
            text = f"a percentage is mixed with plain values such as {largest:g}, which look like"
            table.fault(row, name, f"{text} fractions. Write all as plain numbers on one scale.")
        elif not (is_percent or are_fractions) and abs(value) <= 1:
            text = f"{value:g} may be a fraction, and other values are percentages."
            table.fault(row, name, f"{text} Write {100 * value:g}% or {value:g}%.")


def _percents(found: Numbers) -> dict[int, float]:
    return {row: n.value for row, n in found.items() if n.is_percent and n.value}


def _note_unit(table: Table, name: str, found: Numbers) -> None:
    """As a column of notes, by which the run remembers it."""
    if percents := _percents(found):
        units = ["%" * (row in percents) for row in range(len(table.lines))]
        table.columns.setdefault(f"{name}_unit", list(units))
        shown = f"{next(iter(percents.values())):g}"
        table.findings.remark(f"Percentages in {name!r} are read as shown: {shown}% is {shown}.")


def _was_in_percent(run: Run, name: str) -> bool:
    notes = (run.archive.measured.get(i, {}) for i in run.archive.finished_ids().tolist())
    return any(note.get(f"{name}_unit") == "%" for note in notes)
