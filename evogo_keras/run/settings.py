"""Points' settings, also those that the space has no place for any more.

In these rows, a removed option has an index beyond the present ones. Any other setting that its
variable cannot hold is NaN.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.space import Array
from evogo_keras.space.points import option_index
from evogo_keras.space.variables import Choice, is_number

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


def rows_of(run: "Run", ids: Array, instead: Iterable[Mapping[str, object]] | None = None) -> Array:
    """`instead` has, for each point, settings by name that take the place of its own."""
    rows, choices, names = run.archive.rows[ids], all_choices(run), run.space.names
    unplaced = [run.archive.unplaced.get(point_id, {}) for point_id in ids.tolist()]
    for row, named in (*enumerate(unplaced), *enumerate(instead or ())):
        for name in (name for name in named if name in run.space.variables):
            number = option_index(choices[name], named[name]) if name in choices else named[name]
            rows[row, names.index(name)] = number if is_number(number) else np.nan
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
