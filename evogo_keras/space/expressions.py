"""What a constraint or a formula says, as a tree that NumPy or either back end computes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from evogo_keras.runtime.backend import Tensor

#: Each one's name in an array library.
FUNCTIONS = {name: name for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")}
FUNCTIONS |= {"min": "minimum", "max": "maximum"}
_OPERATIONS = FUNCTIONS | {"+": "add", "-": "negative", "*": "multiply", "/": "reciprocal"}
_OPERATIONS |= {"**": "power"}
#: Binary rounding may change a number by this share of itself, so that 0.1 + 0.2 == 0.3 holds.
ROUNDING = 1e-12
_OPPOSITES = {"<=": "<", "<": "<=", "==": "!=", "!=": "=="}


@dataclass(frozen=True)
class Expression:
    """A function of a table's columns.

    Attributes:
        operation: "number" or "column" in a leaf; or else an operator or a function. "-" and "/"
            invert their one part. "+" and "*" have any number, so a long sum is no deep tree.
        value: A leaf's number, or the index of its column.
    """

    operation: str
    parts: tuple["Expression", ...] = ()
    value: float = 0

    def compute(self, columns: Sequence[Tensor] | Tensor, xp: ModuleType = np) -> Tensor:
        if self.operation == "number":
            return np.float64(self.value)
        if self.operation == "column":
            return columns[int(self.value)]
        values = [part.compute(columns, xp) for part in self.parts]
        if xp is not np and self.operation in ("sqrt", "log", "log10"):  # a finite gradient
            values = [xp.maximum(values[0], 1e-30)]
        name = _OPERATIONS[self.operation]
        function = getattr(xp, name)
        return function(*values) if getattr(np, name).nin == 1 else reduce(function, values)

    def at(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """A number for each row; NaN where it is undefined."""
        with np.errstate(all="ignore"):
            return np.asarray(self.compute(rows.T) + np.zeros(len(rows)))

    def __sub__(self, other: "Expression") -> "Expression":
        return Expression("+", (self, Expression("-", (other,))))

    @cached_property
    def columns(self) -> frozenset[int]:
        """Those that it reads."""
        own = [int(self.value)] if self.operation == "column" else []
        return frozenset(own).union(*(part.columns for part in self.parts))

    @cached_property
    def divisors(self) -> frozenset[int]:
        """Those that it divides by, or takes a logarithm of."""
        if self.operation in ("/", "log", "log10"):
            return self.columns
        return frozenset[int]().union(*(part.divisors for part in self.parts))

    @cached_property
    def linear(self) -> Mapping[int, float] | None:
        """If it is linear, each column's factor, and the constant under the key -1."""
        if not self.columns:
            return {-1: float(self.at(np.empty((1, 0)))[0])}
        if self.operation == "column":
            return {int(self.value): 1.0}
        terms, scale = self.parts, -1.0 if self.operation == "-" else 1.0
        if self.operation == "*":
            terms = tuple(part for part in self.parts if part.columns)
            scale = math.prod(p.linear[-1] for p in self.parts if not p.columns and p.linear)
        if self.operation not in ("+", "-", "*") or (self.operation == "*" and len(terms) > 1):
            return None
        factors: dict[int, float] = {}
        for term in terms:
            if term.linear is None:
                return None
            for column, factor in term.linear.items():
                factors[column] = factors.get(column, 0.0) + scale * factor
        return factors


@dataclass(frozen=True)
class Comparison:
    """`left relation right`, with the relation "<=", "<", "==" or "!=". An option is its index."""

    left: Expression
    relation: str
    right: Expression

    @cached_property
    def excess(self) -> Expression:
        return self.left - self.right

    @property
    def columns(self) -> frozenset[int]:
        return self.excess.columns

    def holds(self, rows: NDArray[np.float64]) -> NDArray[np.bool_]:
        """No relation holds for NaN."""
        with np.errstate(all="ignore"):
            left, right = self.left.compute(rows.T), self.right.compute(rows.T)
            play = ROUNDING * np.minimum(np.abs(left), np.abs(right))
            gap = left - right if self.columns else np.full(len(rows), left - right)
        gap = np.abs(gap) if self.relation in ("==", "!=") else gap
        if self.relation in ("==", "<="):
            return np.asarray(gap <= play)
        return np.asarray(gap > play if self.relation == "!=" else gap < -play)

    def negated(self) -> "Comparison":
        return Comparison(self.right, _OPPOSITES[self.relation], self.left)


@dataclass(frozen=True)
class AtLeast:
    """So many of the parts hold: one of them for `or`, and all for `and`."""

    count: int
    parts: tuple["Condition", ...]

    @cached_property
    def columns(self) -> frozenset[int]:
        return frozenset[int]().union(*(part.columns for part in self.parts))

    def holds(self, rows: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.asarray(
            sum((part.holds(rows) for part in self.parts), np.zeros(len(rows))) >= self.count
        )

    def negated(self) -> "AtLeast":
        opposites = tuple(part.negated() for part in self.parts)
        return AtLeast(len(self.parts) - self.count + 1, opposites)


Condition = Comparison | AtLeast


def number(value: float) -> Expression:
    return Expression("number", value=float(value))


def conjuncts(condition: Condition) -> list[Condition]:
    """The conditions that must all hold."""
    if isinstance(condition, AtLeast) and condition.count == len(condition.parts):
        return [inner for part in condition.parts for inner in conjuncts(part)]
    return [condition]
