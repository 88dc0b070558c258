"""A missing value, in any form that NumPy or pandas has for one."""

import math

import numpy as np
from numpy.typing import NDArray


def is_missing(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return bool(np.isnat(value))
    if isinstance(value, np.ma.MaskedArray):
        return value.size == 1 and bool(np.ma.is_masked(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")  # without pandas


def as_floats(values: object) -> NDArray[np.float64]:
    """With NaN where NumPy alone would give what lies under a mask, or -9e18 for a missing time."""
    if isinstance(values, float) or (type(values) is np.ndarray and values.dtype.kind in "fiub"):
        return np.array(values, float)
    cells = as_cells(values)
    return np.array([math.nan if is_missing(c) else c for c in cells.flat], float).reshape(
        cells.shape
    )


def as_cells(values: object) -> NDArray[np.object_]:
    """An array of objects in which a masked entry is None."""
    if isinstance(values, list | tuple):
        values = [as_cells(v) if isinstance(v, np.ma.MaskedArray) else v for v in values]
    cells = np.array(values, object)
    if isinstance(values, np.ma.MaskedArray):
        cells[np.ma.getmaskarray(values)] = None
    for index, cell in enumerate(cells.flat):
        if type(cell) is np.ndarray and cell.ndim == 0:
            cells.flat[index] = cell.item()
    return cells
