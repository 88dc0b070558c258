"""The largest inputs that the package accepts, and the check of whole-number arguments."""

from numbers import Integral
from typing import Any

MAX_DIMENSIONS = 10_000
MAX_BATCH = 100_000
MAX_ROWS = 10_000_000
MAX_CELLS = 500_000_000  # rows times dimensions: 4 GB of float64
MAX_TABLE_BYTES = 2 * 1024**3


def whole_number(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return `value` as an int, or raise an error that names the argument and its range."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < low or (high and value > high):
        allowed = f"from {low:,} to {high:,}" if high else f"of at least {low:,}"
        raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}.")
    return int(value)


def check_history_size(rows: int, dim: int) -> None:
    """Refuse a run that would outgrow the limits."""
    most = min(MAX_ROWS, MAX_CELLS // max(dim, 1))
    if rows > most:
        raise ValueError(
            f"A run in {dim:,} dimensions holds at most {most:,} points, and this would make "
            f"{rows:,}. Lower the budget, or keep only the best of the earlier data."
        )
