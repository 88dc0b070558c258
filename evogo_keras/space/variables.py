"""The kinds of variable that a search space is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from numbers import Real as Number
from typing import Any

_LARGEST_EXACT_INTEGER = 2**52


def is_number(value: object) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class _Range:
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

    With a `step`, only low, low + step, ... are asked for, as exact decimals.
    """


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
class Levels:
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
class Choice:
    """One of `choices`, which have no order."""

    choices: Sequence[Any]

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


Variable = Real | Integer | Levels | Choice
