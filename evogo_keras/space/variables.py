"""The kinds of variable that a search space is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real as Number
from typing import Any

_LARGEST_EXACT_INTEGER = 2**52


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        for end in (self.low, self.high):
            if isinstance(end, bool) or not isinstance(end, Number) or not math.isfinite(end):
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


@dataclass(frozen=True)
class Real(_Range):
    """A number from `low` to `high`, both included. `log=True` searches its logarithm."""


@dataclass(frozen=True)
class Integer(_Range):
    """A whole number from `low` to `high`, both included. `log=True` searches its logarithm."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for end in (self.low, self.high):
            if end != int(end) or abs(end) > _LARGEST_EXACT_INTEGER:
                raise ValueError(
                    f"The ends of an Integer must be whole numbers within ±2**52, not {end!r}. "
                    "Use Real for other numbers."
                )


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


Variable = Real | Integer | Choice
