"""Telling a run the results in a table: all of them, or none."""

import collections
import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.archive import Origin, fingerprints
from evogo_keras.space import Array
from evogo_keras.space.variables import Choice, Integer, Levels
from evogo_keras.tables import numbers
from evogo_keras.tables.cells import TableError
from evogo_keras.tables.reading import Table, loose, plain, read_table
from evogo_keras.tables.writing import ID, check_names

_FAILURES = {"failed", "fail", "failure", "nan", "inf", "+inf", "-inf", "infinity", "-infinity"}
_SPREADSHEET_PRECISION = 1e-14  # they keep 15 digits
_SINGLE_PRECISION = 2e-7


@dataclass(frozen=True)
class Summary:
    """How many rows were recorded, had failed among those, were known already, or were empty."""

    recorded: int
    failed: int
    known: int
    empty: int


def tell_table(
    run: Run,
    path: str | os.PathLike[str],
    encoding: str | None = None,
    decimal_mark: str | None = None,
) -> Summary:
    """Record a filled-in batch or a table of earlier experiments. Rows told before are skipped."""
    space, outcomes = run.space, run.goals.names
    check_names(space, outcomes)
    choices = {k: v.choices for k, v in space.variables.items() if isinstance(v, Choice)}
    free = [
        k for k, low, high in zip(space.names, space.low, space.high, strict=True) if low < high
    ]
    numeric = [*outcomes, *(name for name in space.names if name not in choices)]
    words = [str(option) for options in choices.values() for option in options]
    # The last set is never the only one that a header has; it makes fixed variables wanted.
    required = [[*free, *outcomes], [ID, *outcomes], [ID, *space.names, *outcomes]]
    try:
        table = read_table(path, required, numeric, words, encoding, decimal_mark)
        plan = _Plan(run, table)
        for row in range(len(table.lines)):
            plan.read(row)
    except TableError as error:
        raise TableError(f"{path}: {error} Nothing was recorded.") from None
    return plan.apply()


@dataclass
class _Plan:
    run: Run
    table: Table
    answers: dict[int, Array] = field(default_factory=dict)  # by id
    others: list[tuple[list[float], Array]] = field(default_factory=list)  # points and values
    known: int = 0
    empty: int = 0

    def __post_init__(self) -> None:
        self.asked = np.flatnonzero(self.run.archive.entries["origin"] != Origin.TOLD)
        self.asked_rows = self.run.archive.rows[self.asked]
        self.names = self.run.goals.names
        self.stored = self.run.standing(np.arange(len(self.run.archive))).outcomes

    def read(self, row: int) -> None:
        if not any(plain(self.table.columns[name][row]) for name in self.names):
            self.empty += 1
            return
        values, places = np.transpose([self._outcome(row, name) for name in self.names])
        point, slack = self._point(row)
        if ID in self.table.columns and plain(self.table.columns[ID][row]):
            self._answer(row, self._checked_id(row, point, slack), values, places)
        elif (match := self._match(row, point, slack, values)) is not None:
            self._answer(row, match, values, places)
        else:
            self.others.append((self._complete(row, point, slack), values))

    def apply(self) -> Summary:
        archive = self.run.archive
        rows = np.array([point for point, _ in self.others]).reshape(-1, archive.rows.shape[1])
        values = np.reshape([values for _, values in self.others], (-1, len(self.names)))
        # A row that the table has twice is a repeated experiment, so rows are counted.
        done = archive.finished_ids()
        told = collections.Counter(_keys(archive.rows[done], self.stored[done]))
        is_new = np.zeros(len(rows), bool)
        for index, key in enumerate(_keys(rows, values)):
            told[key] -= 1
            is_new[index] = told[key] < 0

        answers = np.reshape(list(self.answers.values()), (-1, len(self.names)))
        rows = np.concatenate([archive.rows[list(self.answers)], rows[is_new]])
        values = np.concatenate([answers, values[is_new]])
        named = values.tolist() if self.run.goals.named else ()
        measured = [dict(zip(self.names, outcomes, strict=True)) for outcomes in named]
        self.run.tell(rows, values[:, 0], measured=measured)
        known, failed = self.known + int(np.sum(~is_new)), ~np.isfinite(values).any(axis=1)
        return Summary(len(values), int(failed.sum()), known, self.empty)

    def _outcome(self, row: int, name: str) -> numbers.Number:
        cell = self.table.columns[name][row]
        is_missing = not plain(cell) or loose(cell) in _FAILURES
        return numbers.Number(math.nan, 0) if is_missing else self.table.number(row, name)

    def _point(self, row: int) -> tuple[list[float], list[float]]:
        """Each variable's number, NaN if absent, and how far rounding may have moved it."""
        point, slack = [], []
        for name, variable in self.run.space.variables.items():
            cell = self.table.columns[name][row] if name in self.table.columns else ""
            if isinstance(variable, Choice) and (plain(cell) or "" in variable.choices):
                value, margin = float(self._choice(row, name, variable, cell)), 0.0
            elif not plain(cell):
                value, margin = math.nan, 0.0
            else:
                value, last_place = self.table.number(row, name)
                margin = last_place / 2 + _SINGLE_PRECISION * abs(value)
                if isinstance(variable, Levels) or getattr(variable, "step", None):
                    value, margin = self._on_grid(name, value), 0.0
                if isinstance(variable, Integer):
                    margin = 0.0
                    if value != round(value):
                        raise self.table.problem(row, name, f"{cell!r} is not a whole number.")
            point.append(value)
            slack.append(margin)
        return point, slack

    def _on_grid(self, name: str, value: float) -> float:
        """The step or level that `value` is, but for binary rounding; or else `value` itself."""
        grid = self.run.space.grids[self.run.space.names.index(name)]
        nearest = float(grid.values(grid.positions(np.array(value))))
        margin = min(_SINGLE_PRECISION * abs(value), grid.gap / 4)
        return nearest if abs(nearest - value) <= margin else value

    def _choice(self, row: int, name: str, variable: Choice, cell: Any) -> int:
        options = variable.choices
        number = numbers.parse(cell, ".") or numbers.parse(cell, ",")
        tests = (
            lambda option: str(option).strip() == plain(cell),
            lambda option: loose(option) == loose(cell),
            lambda option: (
                number and number.value in (option, *(numbers.parse(option, ".") or ())[:1])
            ),
        )
        for test in tests:
            found = [index for index, option in enumerate(options) if test(option)]
            if len(found) == 1:
                return found[0]
        raise self.table.problem(
            row, name, f"{cell!r} is not exactly one of {list(options)}. Correct it."
        )

    def _checked_id(self, row: int, point: list[float], slack: list[float]) -> int:
        archive, cell = self.run.archive, self.table.columns[ID][row]
        number = numbers.parse(cell, ".") or numbers.parse(cell, ",")
        is_id = number and number.value.is_integer() and 0 <= number.value < len(archive)
        if not (number and is_id) or archive.entries["origin"][int(number.value)] == Origin.TOLD:
            raise self.table.problem(
                row,
                ID,
                f"this run never asked for {cell!r}. For earlier experiments, leave the id empty "
                "or rename the column.",
            )
        asked = archive.rows[int(number.value)]
        for column in np.flatnonzero(np.abs(asked - point) > np.array(slack) * (1 + 1e-9))[:1]:
            name = self.run.space.names[column]
            wanted = self.run.space.to_columns(asked[None])[name].tolist()[0]
            raise self.table.problem(
                row,
                name,
                f"id {cell} asked for {wanted!r}, not {self.table.columns[name][row]!r}. "
                "If the experiment was run at other settings, empty its id.",
            )
        return int(number.value)

    def _match(self, row: int, point: list[float], slack: list[float], values: Array) -> int | None:
        """The point that was asked for, if a row without an id is that one, rounded."""
        if not len(self.asked) or ID in self.table.columns:
            return None
        # Coarse numbers, such as 0 in a range of 1, would match by chance.
        space = self.run.space
        margins = np.minimum(slack, (space.high - space.low) / 100)
        near = np.flatnonzero(~(np.abs(self.asked_rows[:, 0] - point[0]) > margins[0]))
        found = self.asked[near[~np.any(np.abs(self.asked_rows[near] - point) > margins, axis=1)]]
        entries = self.run.archive.entries[found]
        if entries["pending"].sum() > 1:
            raise self.table.problem(
                row,
                space.names[0],
                f"these rounded numbers fit the ids {found.tolist()}. Add the id column.",
            )
        repeats = found[~entries["pending"] & _same(self.stored[found], values, 0).all(axis=1)]
        waiting = [i for i in found[entries["pending"]] if i not in self.answers]
        return next((int(i) for i in (*repeats, *waiting)), None)

    def _complete(self, row: int, point: list[float], slack: list[float]) -> list[float]:
        space, complete = self.run.space, []
        for name, value, margin, low, high in zip(
            space.names, point, slack, space.low.tolist(), space.high.tolist(), strict=True
        ):
            if math.isnan(value) and low < high:
                raise self.table.problem(row, name, "it is missing, and so is the id. Fill it in.")
            margin = min(margin, max((high - low) / 100, _SINGLE_PRECISION * abs(value)))
            if value < low - margin or value > high + margin:
                raise self.table.problem(
                    row, name, f"{value!r} is outside {low!r} to {high!r}. Correct it or remove it."
                )
            complete.append(low if math.isnan(value) else min(max(value, low), high))
        return complete

    def _answer(self, row: int, point_id: int, values: Array, places: Array) -> None:
        if self.run.archive.entries["pending"][point_id] and point_id not in self.answers:
            self.answers[point_id] = values
            return
        before = self.answers.get(point_id, self.stored[point_id])
        for column in np.flatnonzero(~_same(before, values, np.where(places < 1, places / 2, 0))):
            raise self.table.problem(
                row,
                self.names[column],
                f"id {point_id} already has the value {float(before[column])!r}. To record a "
                "repeat of the experiment, empty the id.",
            )
        self.known += 1


def _same(stored: Array, values: Array, slack: Array | float) -> Array:
    with np.errstate(invalid="ignore"):
        is_close = np.abs(stored - values) <= slack + _SPREADSHEET_PRECISION * np.abs(values)
    return np.where(np.isfinite(values), is_close, ~np.isfinite(stored))


def _keys(rows: Array, values: Array) -> list[int]:
    return fingerprints(np.column_stack([rows, np.where(np.isfinite(values), values, np.inf)]))
