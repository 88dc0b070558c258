"""What is wanted of the measured outcomes: objectives, limits, and a reference point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evogo_keras.space import expressions
from evogo_keras.space.space import Array
from evogo_keras.space.variables import is_number

#: The name of the one outcome of a run that names none.
VALUE = "value"
MAX_OBJECTIVES = 6
#: A preference counts as at least this share of the largest, since 0 has no direction.
LEAST_PREFERENCE = 1e-3
_SIGNS = {"min": 1.0, "minimize": 1.0, "max": -1.0, "maximize": -1.0}


@dataclass(frozen=True)
class Goals:
    """Build it with `Goals.of`.

    Attributes:
        signs: For each objective, the factor from its values to costs.
        limits: For each outcome that has any, its lowest and highest allowed value.
        reference: For some objectives, the worst value of interest.
        named: Whether outcomes come by name, and not as one number a point.
    """

    signs: dict[str, float]
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    reference: dict[str, float] = field(default_factory=dict)
    named: bool = False

    @classmethod
    def of(
        cls,
        maximize: bool = False,
        objectives: object = None,
        outcome_constraints: object = None,
        reference: object = None,
    ) -> "Goals":
        """Read the arguments of these names."""
        if objectives is None:
            if outcome_constraints or reference:
                raise ValueError(
                    "With outcome_constraints or a reference, outcomes have names. "
                    'Name the objective too, as in objectives={"cost": "min"}.'
                )
            return cls({VALUE: -1.0 if maximize else 1.0})
        signs = _signs(objectives)
        if maximize and next(iter(signs.values())) > 0:
            raise ValueError("objectives says what is maximized. Leave maximize out.")
        return cls(signs, _limits(outcome_constraints), _reference(reference, signs), named=True)

    def changed(self, **given: Any) -> "Goals":
        """With some of the arguments of `of` replaced."""
        kept = self.describe() | {"maximize": not self.named and self.signs[VALUE] < 0}
        for name in given.keys() - kept.keys():
            raise ValueError(
                f"{name!r} cannot be changed. Choose from constraints, {', '.join(kept)}."
            )
        if objectives := given.get("objectives"):
            kept["maximize"] = False
            kept["reference"] = {k: v for k, v in self.reference.items() if k in objectives}
        return Goals.of(**kept | given)

    @property
    def names(self) -> list[str]:
        """The outcomes that are modelled: the objectives, then those that only have limits."""
        return list(self.signs | self.limits)

    @property
    def is_plain(self) -> bool:
        """Whether there is just one value to improve."""
        return len(self.signs) == 1 and not self.limits

    def costs(self, outcomes: Array) -> Array:
        """Of a table with a column for each of `names`, the objectives with lower being better."""
        return np.asarray(outcomes[:, : len(self.signs)] * list(self.signs.values()))

    def violations(self, outcomes: Array) -> Array:
        """How far each row is beyond the limits, in each outcome's spread; infinite if unknown."""
        total = np.zeros(len(outcomes))
        for name, (low, high) in self.limits.items():
            column = outcomes[:, self.names.index(name)]
            is_known = np.isfinite(column)
            known = column[is_known]
            spread = np.median(np.abs(known - np.median(known))) if len(known) else 0.0
            beyond = np.maximum(np.maximum(low - known, known - high), 0)
            total[is_known] += beyond / (spread or 1.0)
            total[~is_known] = np.inf
        return total

    def describe(self) -> dict[str, Any]:
        """The arguments of `of`, as plain data."""
        if not self.named:
            return {"objectives": None, "outcome_constraints": None, "reference": None}
        texts = [
            f"`{name}` {relation} {end!r}"
            for name, ends in self.limits.items()
            for relation, end in zip((">=", "<="), ends, strict=True)
            if math.isfinite(end)
        ]
        objectives = {name: "min" if sign > 0 else "max" for name, sign in self.signs.items()}
        return {"objectives": objectives, "outcome_constraints": texts, "reference": self.reference}


def _signs(objectives: object) -> dict[str, float]:
    table = objectives if isinstance(objectives, Mapping) else {}
    if not table or not all(
        isinstance(name, str) and name.strip() and isinstance(goal, str) and goal in _SIGNS
        for name, goal in table.items()
    ):
        raise ValueError(
            f'objectives must give "min" or "max" for each name, as in {{"yield": "max"}}; '
            f"got {objectives!r}."
        )
    if len(table) > MAX_OBJECTIVES:
        raise ValueError(
            f"There are {len(table)} objectives, and the limit is {MAX_OBJECTIVES}. "
            "Turn some into outcome_constraints."
        )
    return {name: _SIGNS[goal] for name, goal in table.items()}


def _limits(texts: object) -> dict[str, tuple[float, float]]:
    limits: dict[str, tuple[float, float]] = {}
    for text in texts if isinstance(texts, list | tuple) else [] if texts is None else [texts]:
        comparisons, names = expressions.parse(text)
        for comparison in comparisons:
            linear, columns = comparison.excess.linear or {}, list(comparison.excess.columns)
            if len(columns) != 1 or not linear.get(columns[0]) or comparison.relation == "==":
                raise ValueError(
                    f"The outcome constraint {text!r} must bound one outcome by a number, as in "
                    '"0.4 <= pH <= 0.6". Return a combination of values as an outcome of its own.'
                )
            name, factor = names[columns[0]], linear[columns[0]]
            end = -linear.get(-1, 0.0) / factor + 0.0
            if comparison.relation == "<":
                end = math.nextafter(end, -factor * math.inf)
            low, high = limits.get(name, (-math.inf, math.inf))
            low, high = (low, min(high, end)) if factor > 0 else (max(low, end), high)
            if low > high:
                raise ValueError(
                    f"{name!r} cannot be both at least {low} and at most {high}. Loosen one."
                )
            limits[name] = float(low), float(high)
    return limits


def _reference(reference: object, signs: dict[str, float]) -> dict[str, float]:
    if reference is None:
        return {}
    if not isinstance(reference, Mapping) or not all(
        name in signs and is_number(value) for name, value in reference.items()
    ):
        raise ValueError(
            f"reference must give a finite number for some of the objectives {list(signs)}; "
            f"got {reference!r}."
        )
    return {name: float(value) for name, value in reference.items()}
