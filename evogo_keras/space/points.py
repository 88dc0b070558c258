"""Reading points as users give them: arrays, dicts or a DataFrame, perhaps back from a CSV file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evogo_keras.space.grids import ROUNDING, Listed, Steps
from evogo_keras.space.missing import as_floats, is_missing
from evogo_keras.space.variables import Choice, Variable, is_number

#: pandas reads a number that it wrote up to about a tenth of this share differently.
_REREADING = 1e-11
_READ_AS_MISSING = {"", "none", "na", "n/a", "nan", "null"}  # by pandas


def read_rows(
    space: "Space", points: Any, choices: Mapping[str, Choice] | None = None
) -> NDArray[np.float64]:
    """One point or several as rows, which may lie outside the ranges, or be of wider `choices`."""
    variables, points = space.variables | dict(choices or {}), as_table(space, points)
    columns = list(getattr(points, "columns", ()))
    positions = [str(index) for index in range(len(space.names))]
    if hasattr(points, "columns") and (space.named or set(space.names) <= set(columns)):
        rows = _by_name(variables, points)
    elif space.named and not _is_rows(space, points):
        records = [points] if hasattr(points, "keys") else list(points)
        if not all(hasattr(record, "keys") for record in records):
            raise ValueError(f"Give each point as a dict with the keys {space.names}.")
        given = [n for n, v in variables.items() if v.when or all(n in r for r in records)]
        rows = _by_name(variables, {name: [r.get(name) for r in records] for name in given})
    elif len(columns) > len(positions) and set(positions) <= set(map(str, columns)):
        rows = _by_position(space, points.rename(columns=str)[positions])
    else:
        rows = _by_position(space, points)
    return tidied(space, rows)


def as_table(space: "Space", points: object) -> object:
    """A dict of columns is a table, and an iterator is read once."""
    if isinstance(points, dict) and any(np.ndim(points.get(name, 0)) for name in space.names):
        import pandas as pd

        return pd.DataFrame(points)
    return list(points) if isinstance(points, Iterator) else points


def _is_rows(space: "Space", points: object) -> bool:
    """Whether these are a model's rows, and no index can be mistaken for an option's own value."""
    options = (o for v in space.variables.values() if isinstance(v, Choice) for o in v.choices)
    is_table = isinstance(points, np.ndarray) and points.ndim == 2 and points.dtype.kind == "f"
    return is_table and not any(map(is_number, options))


def tidied(space: "Space", rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Without binary rounding: 0.1 + 0.2 is the step 0.3, and an end's float32 is that end."""
    for column, grid in space.grids.items():
        values = rows[:, column]
        nearest = grid.values(grid.positions(np.nan_to_num(values)))
        is_on_grid = (np.abs(nearest - values) <= ROUNDING * grid.gap) | (
            is_same(nearest, values) & (np.abs(nearest - values) < grid.gap / 4)
        )
        rows[is_on_grid, column] = nearest[is_on_grid]
    beyond = np.nonzero((rows < space.low) | (rows > space.high))
    ends = np.clip(rows[beyond], space.low[beyond[1]], space.high[beyond[1]])
    rows[beyond] = np.where(is_same(ends, rows[beyond]), ends, rows[beyond])
    return space.canonical(rows)


def is_same(
    exact: NDArray[np.float64] | float, told: NDArray[np.float64] | float
) -> NDArray[np.bool_]:
    """Whether `told` is `exact`, after a way through a text file or through float32."""
    with np.errstate(over="ignore", invalid="ignore"):
        is_single = np.asarray(exact, np.float32).astype(float) == told
        return np.asarray(is_single | (np.abs(exact - told) <= _REREADING * np.abs(exact)))


def is_outside(space: "Space", rows: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each number of each row."""
    is_inside = (rows >= space.low) & (rows <= space.high)
    return np.asarray(~is_inside | (space.is_whole & (rows != np.rint(rows))))


def check_inside(space: "Space", rows: NDArray[np.float64], wanted: ArrayLike = True) -> None:
    """Raise if any of the `wanted` rows lies outside the space."""
    for row, column in np.argwhere(is_outside(space, rows) & np.reshape(wanted, (-1, 1)))[:1]:
        name = space.names[column]
        is_choice = isinstance(space.variables[name], Choice)
        shown = "a removed option" if is_choice else repr(float(rows[row, column]))
        if np.isnan(rows[row, column]):
            raise ValueError(f"Point {row} has no value for {name}. Fill it in.")
        raise ValueError(
            f"Point {row} has {name} = {shown}, which is outside "
            f"{space.variables[name]}. Leave the point out, or widen the bounds with change()."
        )


def option_index(variable: Choice, value: object) -> int | None:
    """Which option a value is, also as a CSV file or arithmetic has left it."""
    options = variable.choices
    if is_missing(value):
        found = [i for i, option in enumerate(options) if is_missing(option)]
        found = found or [i for i, o in enumerate(options) if str(o).lower() in _READ_AS_MISSING]
    elif value in options:
        found = [options.index(value)]
    else:
        found = [i for i, option in enumerate(options) if str(option) == str(value)]
        number = _as_number(value)
        found = found or [i for i, o in enumerate(options) if is_same(_as_number(o), number)]
    return found[0] if len(found) == 1 else None


def _as_number(value: Any) -> float:
    try:
        return float(value) if is_number(value) or isinstance(value, str) else math.nan
    except ValueError:
        return math.nan


def _by_position(space: "Space", points: object) -> NDArray[np.float64]:
    width = len(space.names)
    expected = f"Points must be numbers of shape (n, {width}), one column a variable"
    try:
        is_masked = isinstance(points, np.ma.MaskedArray)
        rows = as_floats(points) if is_masked else np.array(points, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}: {error}") from None
    if rows.ndim < 2 and (width == 1 or rows.size in (0, width)):
        return rows.reshape(-1, width)
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(f"{expected}; got shape {rows.shape}.")
    return rows


def _by_name(
    variables: Mapping[str, Variable], columns: Mapping[str, Sequence[object]]
) -> NDArray[np.float64]:
    converted = []
    for name, variable in variables.items():
        if name not in columns:
            raise ValueError(f"A point lacks {name!r}. Give all of {list(variables)}.")
        values = columns[name]
        try:
            if isinstance(variable, Choice):
                values = [_known(variable, value) for value in values]
            converted.append(as_floats(values) if variable.when else np.asarray(values, float))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"A point's {name!r} is not a value of {variable} ({error}). Correct it."
            ) from None
    return np.stack(converted, axis=1)


def _known(variable: Choice, value: object) -> int | None:
    index = option_index(variable, value)
    if index is None and not (variable.when and is_missing(value)):
        raise ValueError(f"it is {value!r}")
    return index


class Space(Protocol):
    """What this module needs of a space, whose own module imports it."""

    variables: dict[str, Variable]
    names: list[str]
    named: bool
    grids: dict[int, Steps | Listed]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    is_whole: NDArray[np.bool_]

    def canonical(self, rows: NDArray[np.float64]) -> NDArray[np.float64]: ...
