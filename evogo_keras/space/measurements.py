"""Reading what an objective returned, or a user told, as the outcomes of each point."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evogo_keras.space.goals import ERROR, Goals
from evogo_keras.space.missing import as_cells, is_missing

#: One point's outcomes by name. Those that are only recorded may be text.
Measurement = dict[str, float | str]


def measurements(
    given: object, count: int, goals: Goals, stored: Sequence[Measurement] = ()
) -> list[Measurement]:
    """From a dict a point, a dict of columns or a DataFrame. A missing value is NaN.

    An outcome that is left out is missing too, unless `stored` has it.
    """
    keys = [*goals.scalars, *goals.curves]
    if len(keys) == len(goals.curves) == 1 and not _has_names(given):
        given = {keys[0]: given}
    records = [_flattened(r, goals) for r in _records(_flattened(given, goals), count, goals.told)]
    found, told = {name for record in records for name in record}, set(goals.told)
    kept = found - dict(goals.formulas).keys()  # an export has those too
    others = [str(name).casefold() for name in kept - told - {*goals.errors.values()}]
    for name in [name for name in goals.told if name not in found] if others else ():
        if found.isdisjoint(told) or difflib.get_close_matches(name.casefold(), others, 1, 0.8):
            raise ValueError(
                f"There is no outcome {name!r} among {sorted(map(str, found))[:20]}. "
                "Correct the name, or give it as NaN if it was not measured."
            )
    return [
        dict.fromkeys(goals.told, math.nan)
        | (stored[row] if stored else {})
        | {str(k): noted(v, k if k in told else None) for k, v in record.items() if k in kept}
        for row, record in enumerate(records)
    ]


def standard_errors(given: object, count: int, goals: Goals) -> list[Measurement]:
    """As notes, from one number or in the form of the values. A missing one is unknown."""
    if not np.iterable(given):
        given = dict.fromkeys(goals.scalars or goals.curves, given)
    if isinstance(given, Mapping):
        given = {k: v if np.ndim(v) else [v] * count for k, v in given.items()}
    records = _records(given, count, goals.scalars)
    for name, value in (item for record in records for item in record.items()):
        if name not in goals.scalars or float(noted(value, f"{name}{ERROR}")) < 0:
            raise ValueError(
                f"error gives a standard error of at least 0 for some of {goals.scalars}, and has "
                f"{value!r} for {name!r}. A list's errors belong to its Target."
            )
    return [{k + ERROR: noted(v, k) for k, v in record.items()} for record in records]


def _has_names(given: object) -> bool:
    items = given if isinstance(given, list | tuple) else [given]
    has_headers = any(isinstance(header, str) for header in getattr(given, "columns", ()))
    return has_headers or any(isinstance(item, Mapping) for item in items)


def _flattened(given: Any, goals: Goals) -> Any:
    """With each value of a list under a name of its own, for one point or in columns."""
    for name, target in goals.curves.items() if isinstance(given, Mapping) else ():
        if name not in given:
            continue
        size, given = target.value.size, dict(given)
        values, missing = given.pop(name), [math.nan] * target.value.size
        values = values.to_numpy().tolist() if hasattr(values, "to_numpy") else values
        items = values if isinstance(values, list | tuple) else ()
        if any(map(np.ndim, items)) or 0 < sum(map(is_missing, items)) == len(items) != size:
            values = [missing if is_missing(row) else row for row in values]
        cells = as_cells(missing if is_missing(values) else values)
        if cells.shape[-1:] != (size,):
            raise ValueError(
                f"The outcome {name!r} must have its Target's {size} values for each point, with "
                f"NaN for missing ones; got the shape {cells.shape}."
            )
        given |= dict(zip(target.elements(name), cells.T, strict=True))
    return given


def _records(given: Any, count: int, names: list[str]) -> Sequence[Mapping[str, object]]:
    if hasattr(given, "to_dict"):  # a DataFrame, one of its columns, or one of its rows
        is_frame, is_row = hasattr(given, "columns"), any(name in given.index for name in names)
        given = given.to_dict("records") if is_frame else dict(given) if is_row else list(given)
    if isinstance(given, Mapping):
        columns = {name: as_cells(column).ravel() for name, column in given.items()}
        lengths = {len(column) for column in columns.values()} or {count}
        if lengths == {count}:
            return [{name: c[row] for name, c in columns.items()} for row in range(count)]
        if count == 1:  # a list or an array among the outcomes that are only recorded
            return [given]
        raise ValueError(f"Got {count} points, and columns of length {sorted(lengths)}.")
    items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if len(items) == count:
        if all(item is None or isinstance(item, Mapping) for item in items):
            return [item or {} for item in items]
        if len(names) == 1 or all(is_missing(i) or isinstance(i, Mapping) for i in items):
            return [item if isinstance(item, Mapping) else {names[0]: item} for item in items]
    raise ValueError(
        f"Got {count} point(s), and the outcomes {repr(given)[:100]}. Give a dict with the keys "
        f"{names[:20]} for each point, or a DataFrame with those columns."
    )


def noted(value: object, outcome: str | None = None) -> float | str:
    """As a run keeps it. An `outcome` must be a number."""
    if is_missing(value):
        return math.nan
    if not outcome and isinstance(value, str | np.datetime64):
        return str(value)
    try:
        return float(np.asarray(value, float).item())
    except (TypeError, ValueError, OverflowError):
        if outcome:
            raise ValueError(
                f"The outcome {outcome!r} must be a number, or NaN if it is missing; got {value!r}."
            ) from None
        return str(value)


def in_order_of(labels: object, given: object) -> object:
    """Values with a pandas index, or a dict of such columns, in the order of the points' labels."""
    if isinstance(given, Mapping):
        return {name: in_order_of(labels, column) for name, column in given.items()}
    if not (hasattr(given, "index") and hasattr(given, "reindex")):
        return given
    import pandas as pd

    own, counted = given.index, pd.RangeIndex(len(given.index))  # which says nothing but the order
    if not isinstance(wanted := labels, pd.Index):
        if own.equals(counted) or set(own) != set(counted):
            return given
        raise ValueError(
            "The values' index is shuffled, and the points have none. Give values.sort_index() if "
            "it numbers the points, or else give the values as a list in the points' order."
        )
    if len(own) != len(wanted) or len(own) < 2 or own.equals(wanted):
        return given
    if own.is_unique and wanted.is_unique and own.isin(wanted).all():
        return given.reindex(wanted)
    if own.equals(counted) or (wanted.equals(counted) and own.is_monotonic_increasing):
        return given
    raise ValueError(
        "The points and the values have different indexes, so it is unclear which belong together. "
        "Give both the same index, or give the values as a list in the points' order."
    )
