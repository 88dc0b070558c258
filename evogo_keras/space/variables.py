"""The kinds of variable that a search space is made of."""

import difflib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from numbers import Real as Number
from typing import Any

import numpy as np

_LARGEST_EXACT_INTEGER = 2**52


def is_number(value: object) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class _Conditional:
    when: str | None = field(default=None, kw_only=True, repr=False)


@dataclass(frozen=True)
class _Range(_Conditional):
    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        for end in (self.low, self.high):
            if not is_number(end):
                raise ValueError(
                    f"Both ends of a range must be finite numbers, not {end!r}. "
                    "Give the widest range that makes sense for the problem."
                )
        if self.low > self.high:
            raise ValueError(f"low ({self.low}) is above high ({self.high}). Swap them.")
        if not math.isfinite(float(self.high) - float(self.low)):
            raise ValueError("The width of the range overflows a float. Narrow it.")
        if not isinstance(self.log, bool):
            raise ValueError(f"log must be true or false, not {self.log!r}.")
        if self.log and self.low <= 0:
            raise ValueError(f"A log scale needs low above 0, not {self.low}. Raise low.")
        if self.step is not None:
            if not is_number(self.step) or self.step <= 0:
                raise ValueError(f"step must be a number above 0, not {self.step!r}.")
            if max(abs(self.low), abs(self.high)) / self.step > _LARGEST_EXACT_INTEGER:
                raise ValueError(f"A step of {self.step} is too fine for the range. Leave it out.")

    def __repr__(self) -> str:
        step = "" if self.step is None else f", step={self.step!r}"
        return f"{type(self).__name__}(low={self.low!r}, high={self.high!r}, log={self.log}{step})"


@dataclass(frozen=True, repr=False)
class Real(_Range):
    """A number from `low` to `high`, both included. `log=True` searches its logarithm.

    With a `step`, only low, low + step, ... are asked for, as exact decimals. A `tolerance` is the
    standard deviation by which the setting scatters in use; the best point is then the best on
    average. Any variable may have a condition, as in `when="method == 'sgd'"`, and is
    otherwise None.
    """

    tolerance: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tolerance is not None and not (is_number(self.tolerance) and self.tolerance >= 0):
            raise ValueError(f"tolerance must be a number of at least 0, not {self.tolerance!r}.")


@dataclass(frozen=True, repr=False)
class Integer(_Range):
    """A whole number from `low` to `high`, both included. `log=True` searches its logarithm.

    With a `step`, only low, low + step, ... are asked for.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        for end in (self.low, self.high):
            if end != int(end) or abs(end) > _LARGEST_EXACT_INTEGER:
                raise ValueError(
                    f"The ends of an Integer must be whole numbers within ±2**52, not {end!r}. "
                    "Use Real for other numbers."
                )
        if self.step is not None and self.step != int(self.step):
            raise ValueError(f"An Integer's step must be whole, not {self.step!r}. Use Real.")


@dataclass(frozen=True)
class Levels(_Conditional):
    """One of some numbers, which are modelled at their true distances, or with `log` ratios."""

    levels: Sequence[float]
    log: bool = False

    def __post_init__(self) -> None:
        given = self.levels.tolist() if hasattr(self.levels, "tolist") else self.levels
        listed = list(given) if hasattr(given, "__iter__") else []
        if not listed or not all(map(is_number, listed)):
            raise ValueError(
                f"Levels are a list of finite numbers, not {self.levels!r}. "
                "Use Choice for options that have no order."
            )
        if len(set(listed)) < len(listed):
            raise ValueError(f"A level is listed twice in {listed}. Remove one.")
        plain = (int(level) if isinstance(level, Integral) else float(level) for level in listed)
        object.__setattr__(self, "levels", tuple(sorted(plain)))
        Real(self.low, self.high, self.log)  # the same checks

    @property
    def low(self) -> float:
        return self.levels[0]

    @property
    def high(self) -> float:
        return self.levels[-1]


@dataclass(frozen=True)
class Choice(_Conditional):
    """One of `choices`, which have no order.

    `descriptors` has a row of numbers for each option, such as a solvent's properties, by which the
    model tells which options are alike. A DataFrame is read by its index, and an array in order.
    """

    choices: Sequence[Any]
    descriptors: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.choices, str | set | frozenset) or not hasattr(self.choices, "__iter__"):
            raise ValueError(f"Give the choices as a list, not {self.choices!r}.")
        listed = self.choices.tolist() if hasattr(self.choices, "tolist") else self.choices
        object.__setattr__(self, "choices", tuple(listed))
        if not self.choices:
            raise ValueError("A Choice needs at least one option. Add one.")
        for position, option in enumerate(self.choices):
            if self.choices.index(option) != position:
                raise ValueError(f"The choice {option!r} is listed twice. Remove one.")
        if self.descriptors is not None:
            object.__setattr__(self, "descriptors", _descriptors(self.descriptors, self.choices))


class Fidelity(Choice):
    """How well a point is measured, from `costs` by level. Only the last level gives results."""

    costs: tuple[float, ...]

    def __init__(self, costs: Mapping[Any, float]) -> None:
        prices = list(costs.values()) if isinstance(costs, Mapping) else []
        if len(prices) < 2 or not all(is_number(p) and 0 < p <= prices[-1] for p in prices):
            raise ValueError(
                "A Fidelity has a cost above 0 for each of two levels or more, with the full and "
                f'dearest one last, as in {{"coarse": 1, "fine": 15}}; got {costs!r}.'
            )
        super().__init__(list(costs))
        object.__setattr__(self, "costs", tuple(map(float, prices)))

    def __repr__(self) -> str:
        return f"Fidelity({dict(zip(self.choices, self.costs, strict=True))})"


def _descriptors(given: Any, options: Sequence[object]) -> tuple[tuple[float, ...], ...]:
    if isinstance(given, Mapping) or hasattr(given, "loc"):
        labels = given if isinstance(given, Mapping) else given.index
        for option in (option for option in options if option not in labels):
            raise ValueError(
                f"The descriptors have no row {option!r}. Index them by the options, or give an "
                "array in the options' order."
            )
        given = [given[o] for o in options] if labels is given else given.loc[list(options)]
    try:
        table = np.column_stack([np.array(given, float)])
    except (TypeError, ValueError) as error:
        raise ValueError(f"Descriptors must be numbers ({error}). Drop other columns.") from None
    if len(table) != len(options) or table.ndim != 2 or not np.isfinite(table).all():
        raise ValueError(
            f"Give one row of finite descriptors for each of the {len(options)} options. These "
            f"have the shape {table.shape}, and {np.sum(~np.isfinite(table))} missing values."
        )
    return tuple(map(tuple, table.tolist()))


Variable = Real | Integer | Levels | Choice


def similar_names(name: str, names: Collection[str], cutoff: float) -> list[str]:
    """The one that was probably meant, if any. It may go on with a unit."""
    longer = [other for other in names if other.casefold().startswith(f"{name.casefold()} ")]
    return longer[:1] or difflib.get_close_matches(name, names, 1, cutoff)
