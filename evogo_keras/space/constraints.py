"""Constraints on the inputs, from text or from SciPy's objects, as functions of rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint

from evogo_keras.space.expressions import Comparison, Condition, Expression, conjuncts, number
from evogo_keras.space.parsing import Parser
from evogo_keras.space.space import Array, Space
from evogo_keras.space.variables import Choice

#: Stands in a saved run for a constraint that was a Python function.
FUNCTION = "<function>"
_FAR = 1e9  # by so much an inequality is met where it does not apply


@dataclass(frozen=True)
class Constraint:
    """`excess(rows) relation 0`, with the relation "<=", "<" or "==".

    Attributes:
        label: What the user wrote, for messages.
        excess: From n rows to n numbers, or to shape (n, k) for k conditions at once.
        linear: If it is linear, each variable's factor, and then the constant.
        tree: The same for any array library, unless it is a Python function.
    """

    label: str
    excess: Callable[[Array], Array]
    relation: str
    linear: Array | None = None
    tree: Comparison | None = None

    @classmethod
    def of(cls, label: str, comparison: Comparison, space: Space) -> "Constraint":
        excess, linear = comparison.excess, None

        def excess_of_active(rows: Array) -> Array:
            met = 0.0 if comparison.relation == "==" else -_FAR
            return np.where(_applies(comparison, space, rows), excess.at(as_read(space, rows)), met)

        if not excess.columns.isdisjoint(space.conditions):
            return cls(label, excess_of_active, comparison.relation, None, comparison)
        if excess.linear is not None:
            linear = np.zeros(len(space.names) + 1)
            linear[list(excess.linear)] = list(excess.linear.values())
        return cls(label, excess.at, comparison.relation, linear, comparison)

    def conditions(self, rows: Array) -> Array:
        """The excess in the shape (n, k); NaN where it is undefined."""
        with np.errstate(all="ignore"):
            return np.atleast_2d(self.excess(rows).T).T


@dataclass(frozen=True)
class Rule:
    """A constraint with `or`, `count`, `!=` or a choice in it, which has no slope to follow."""

    label: str
    condition: Condition

    def holds(self, space: Space, rows: Array) -> Array:
        if self.condition.columns.isdisjoint(space.conditions):
            return self.condition.holds(rows)
        return self.condition.holds(as_read(space, rows)) | ~_applies(self.condition, space, rows)


def as_read(space: Space, rows: Array) -> Array:
    """To an expression, an inactive number is 0, and an inactive choice equals nothing."""
    absent = [-(i + 1) * isinstance(v, Choice) for i, v in enumerate(space.variables.values())]
    return np.where(space.is_active(rows), rows, absent)


def _applies(condition: Condition, space: Space, rows: Array) -> Array:
    """It does not where all its variables are inactive, or all on one side of a comparison."""
    sides = (condition.left, condition.right) if isinstance(condition, Comparison) else (condition,)
    is_active = space.is_active(rows)
    return np.all([is_active[:, sorted(s.columns)].any(axis=1) for s in sides if s.columns], axis=0)


def read(given: object, space: Space) -> tuple[list[Constraint | Rule], list[object]]:
    """The constraints, and the same as plain data, which this function also reads."""
    if isinstance(given, str | Mapping) or not isinstance(given, Sequence):
        given = [] if given is None else [given]
    constraints: list[Constraint | Rule] = []
    described: list[object] = []
    for position, item in enumerate(given):
        label = f"constraints[{position}]"
        if isinstance(item, LinearConstraint):
            matrix = item.A.toarray() if hasattr(item.A, "toarray") else item.A
            item = {"matrix": matrix, "low": item.lb, "high": item.ub}
        if isinstance(item, Mapping) and "matrix" in item:
            item = {key: np.asarray(value, float).tolist() for key, value in item.items()}
            constraints += _from_matrix(label, space, **item)
        elif hasattr(item, "fun") or (isinstance(item, Mapping) and "fun" in item):
            constraints += _from_function(label, item, space)
            item = FUNCTION
        elif not isinstance(item, str):
            raise ValueError(
                f'{label} must be a text such as "a + b <= 1", or SciPy\'s LinearConstraint or '
                f"NonlinearConstraint; got {item!r}."
            )
        elif item != FUNCTION:
            constraints += _from_text(item, space)
        described.append(item)
    return constraints, described


def _from_text(text: str, space: Space) -> Iterator[Constraint | Rule]:
    for part in conjuncts(Parser(text, space.variables).condition()):
        if space.fidelity in part.columns:
            raise ValueError(f"The constraint {text!r} uses the fidelity. Leave that out.")
        has_choice = any(isinstance(space.variables[space.names[c]], Choice) for c in part.columns)
        if isinstance(part, Comparison) and part.relation != "!=" and not has_choice:
            yield Constraint.of(repr(text), part, space)
        else:
            yield Rule(repr(text), part)


def _from_matrix(
    label: str, space: Space, matrix: ArrayLike, low: ArrayLike, high: ArrayLike
) -> list[Constraint]:
    matrix = np.atleast_2d(matrix)
    if matrix.shape[1] != len(space.names) or not np.isfinite(matrix).all():
        raise ValueError(
            f"{label} has a matrix of shape {matrix.shape}. Give finite numbers, with a column "
            f"for each of the {len(space.names)} variables."
        )
    _refuse_choices(label, space, np.flatnonzero(matrix.any(axis=0)).tolist())

    def linear(index: int, sign: float, end: float, relation: str) -> Constraint:
        terms = [
            Expression("*", (number(sign * factor), Expression("column", value=column)))
            for column, factor in enumerate(matrix[index])
            if factor
        ]
        comparison = Comparison(Expression("+", (number(0), *terms)), relation, number(sign * end))
        name = f"row {index} of {label}" if len(matrix) > 1 else label
        return Constraint.of(name, comparison, space)

    return [
        linear(index, sign, ends[index], relation)
        for sign, ends, relation, wanted in _sides(low, high, len(matrix))
        for index in np.flatnonzero(wanted)
    ]


def _from_function(label: str, item: Any, space: Space) -> Iterator[Constraint]:
    """As in SciPy, the function gets one point as an array, in the order of the variables."""
    if isinstance(item, Mapping):
        function, arguments = item["fun"], item.get("args", ())
        if (kind := str(item.get("type")).lower()) not in ("eq", "ineq"):
            raise ValueError(
                f'{label} has the type {item.get("type")!r}. Give "eq" if its function must be 0, '
                'or "ineq" if it must be at least 0.'
            )
        low, high = 0.0, 0.0 if kind == "eq" else np.inf
    else:
        function, arguments, low, high = item.fun, (), item.lb, item.ub

    def values(rows: Array) -> Array:
        return np.array([np.ravel(function(x, *arguments)) for x in as_read(space, rows)], float)

    try:
        with np.errstate(all="ignore"):
            count = values(space.snapped((space.low / 2 + space.high / 2)[None])).shape[1]
        sides = _sides(low, high, count)
    except Exception as error:
        raise ValueError(
            f"{label} cannot be computed ({type(error).__name__}: {error}). Its function gets an "
            "array of the variables in order, and returns a number for each of its bounds."
        ) from error

    def side(sign: float, ends: Array, wanted: Array) -> Callable[[Array], Array]:
        return lambda rows: sign * (values(rows).reshape(-1, count)[:, wanted] - ends[wanted])

    for sign, ends, relation, wanted in sides:
        if wanted.any():
            yield Constraint(label, side(sign, ends, wanted), relation)


def _sides(low: ArrayLike, high: ArrayLike, count: int) -> list[tuple[float, Array, str, Array]]:
    low, high = (np.broadcast_to(np.asarray(end, float), count) for end in (low, high))
    is_equality = low == high
    return [
        (1.0, high, "==", is_equality),
        (1.0, high, "<=", np.isfinite(high) & ~is_equality),
        (-1.0, low, "<=", np.isfinite(low) & ~is_equality),
    ]


def _refuse_choices(label: str, space: Space, columns: Sequence[int]) -> None:
    for name in (space.names[column] for column in columns):
        if isinstance(space.variables[name], Choice):
            raise ValueError(
                f"The constraint {label} uses {name!r}, a Choice, which is no number. "
                "Make it Levels, or leave it out."
            )
