"""Points' settings, also those that the space has no place for any more.

In these rows, a removed option has an index beyond the present ones. Any other setting that its
variable cannot hold is NaN.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, cast

import numpy as np

from evogo_keras.space import Array
from evogo_keras.space.points import option_index
from evogo_keras.space.variables import Choice, Variable, is_number

if TYPE_CHECKING:
    from evogo_keras.run.run import Run


def all_choices(run: "Run") -> dict[str, Choice]:
    """Each choice, followed by the options that it has had."""
    spaces = [a["before"]["space"]["variables"] for a in run.amendments if a["action"] == "changed"]
    choices = {k: v for k, v in run.space.variables.items() if isinstance(v, Choice)}
    for name, variable in choices.items():
        options = list(variable.choices)
        former = [option for space in spaces for option in space.get(name, {}).get("choices", ())]
        for option in former + [row[name] for row in run.archive.unplaced.values() if name in row]:
            if option not in options and option_index(variable, option) is None:
                options.append(option)
        choices[name] = Choice(options) if len(options) > len(variable.choices) else variable
    return choices


def number_of(variable: Variable, value: object) -> float:
    number = option_index(variable, value) if isinstance(variable, Choice) else value
    return cast(float, number) if is_number(number) else np.nan


def columns_of(run: "Run", ids: Array, gap: object = None) -> dict[str, list[object]]:
    """As they were given, by name. A removed variable has the `gap` for later points."""
    columns = {k: v.tolist() for k, v in run.space.to_columns(run.archive.rows[ids]).items()}
    for row, point_id in enumerate(ids.tolist()):
        for name, value in run.archive.unplaced.get(point_id, {}).items():
            if name not in columns:
                columns[name] = [gap] * len(ids)
            columns[name][row] = value
    return columns


def rows_of(run: "Run", ids: Array, instead: Iterable[Mapping[str, object]] | None = None) -> Array:
    """`instead` has, for each point, settings by name that take the place of its own."""
    rows, choices, names = run.archive.rows[ids], all_choices(run), run.space.names
    unplaced = [run.archive.unplaced.get(point_id, {}) for point_id in ids.tolist()]
    for row, named in (*enumerate(unplaced), *enumerate(instead or ())):
        for name in (name for name in named if name in run.space.variables):
            variable = choices.get(name, run.space.variables[name])
            rows[row, names.index(name)] = number_of(variable, named[name])
    return rows


def store(run: "Run", ids: Array, rows: Array) -> None:
    """The inverse of `rows_of`."""
    space, unplaced, choices = run.space, run.archive.unplaced, all_choices(run)
    is_removed = (rows > space.high) & [name in choices for name in space.names]
    for point_id, row, removed in zip(ids.tolist(), rows, is_removed, strict=True):
        stated = {space.names[column] for column in np.flatnonzero(~np.isnan(row))}
        kept = {k: v for k, v in unplaced.pop(point_id, {}).items() if k not in stated}
        for column in np.flatnonzero(removed):
            kept[space.names[column]] = choices[space.names[column]].choices[int(row[column])]
        unplaced |= {point_id: kept} if kept else {}
    run.archive.rows[ids] = np.where(is_removed | np.isnan(rows), space.low, rows)
