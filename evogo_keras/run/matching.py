"""Finding the points that some rows stand for, when their numbers have been rounded."""

import numpy as np

from evogo_keras.run.archive import fingerprints, paired
from evogo_keras.space import Array, Space
from evogo_keras.space.grids import MOST_DECIMALS

#: Coarser numbers, such as 0 in a range of 1, would match by chance.
_COARSEST = 0.01  # of a range
_SINGLE_PRECISION = 2e-7


def matched(space: Space, candidates: Array, rows: Array, places: Array | None = None) -> Array:
    """For each row, the index of the candidate that it is, or is rounded from; or else -1.

    No candidate is given twice. `places` has a unit of each number's last written digit.
    """
    found = paired(fingerprints(candidates), fingerprints(rows))
    left, todo = np.setdiff1d(np.arange(len(candidates)), found), np.flatnonzero(found < 0)
    continuous = np.flatnonzero(space.gaps == 0)
    if not (len(left) and len(todo) and len(continuous)):
        return found

    rows, widths = rows[todo], np.maximum(space.high - space.low, np.finfo(float).tiny)
    margins = slack(space, rows, _places(rows) if places is None else places[todo])
    margins = np.minimum(margins, _COARSEST * widths)
    column = continuous[0]
    left = left[np.argsort(candidates[left, column], kind="stable")]
    line, is_free = candidates[left, column], np.ones(len(left), bool)
    starts = np.searchsorted(line, rows[:, column] - margins[:, column])
    stops = np.searchsorted(line, rows[:, column] + margins[:, column], side="right")
    for row in np.flatnonzero(starts < stops):
        near = np.arange(starts[row], stops[row])
        gaps = np.abs(candidates[left[near]] - rows[row])
        fits = np.flatnonzero(is_free[near] & (gaps <= margins[row]).all(axis=1))
        if len(fits):
            nearest = near[fits[(gaps[fits] / widths).sum(axis=1).argmin()]]
            found[todo[row]], is_free[nearest] = left[nearest], False
    return found


def matched_by_design(
    space: Space, candidates: Array, rows: Array, places: Array | None = None
) -> Array:
    """The same, where a context that is a number may have turned out otherwise than asked for.

    Only a continuous setting inside its range shows that two designs are not equal by chance.
    """
    is_measured = np.isin(
        np.arange(len(space.names)), np.intersect1d(space.contexts, space.numeric)
    )
    is_inside = (rows > space.low) & (rows < space.high) & (space.gaps == 0) & ~is_measured
    found = matched(space, candidates * ~is_measured, rows * ~is_measured, places)
    return np.where(is_inside.any(axis=1), found, -1)


def slack(space: Space, rows: Array, places: Array) -> Array:
    """How far rounding may have moved each number. A value on a grid is never rounded."""
    return np.asarray((places / 2 + _SINGLE_PRECISION * np.abs(rows)) * (space.gaps == 0))


def _places(rows: Array) -> Array:
    places = np.zeros(rows.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for decimals in range(MOST_DECIMALS, -1, -1):
            places[np.round(rows, decimals) == rows] = 10.0**-decimals
    return places
