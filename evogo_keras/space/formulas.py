"""Quantities that are computed from variables and measured outcomes: formulas, and misfits."""

import graphlib
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.runtime.backend import Tensor
from evogo_keras.space.expressions import Expression
from evogo_keras.space.missing import as_floats
from evogo_keras.space.parsing import Parser
from evogo_keras.space.space import Array


class Target:
    """An objective: to come as close as possible to `value`, a number or a list of numbers.

    The run minimizes the outcome's *misfit*. For a number, that is the distance from it, divided by
    `error`. For a list, it is the sum of the squares of those distances, and `error` may be a list
    too. NaN in the list stands for a place that was not measured.
    """

    def __init__(self, value: ArrayLike, error: ArrayLike = 1.0) -> None:
        try:
            self.value = as_floats(value)
            self.error = np.broadcast_to(as_floats(error), self.value.shape)
        except (TypeError, ValueError) as cause:
            raise ValueError(
                f"A Target has numbers, and one error or one for each ({cause})."
            ) from None
        errors = self.error[np.isfinite(self.value)]
        if self.value.ndim > 1 or not (errors.size and ((errors > 0) & (errors < np.inf)).all()):
            raise ValueError(
                "A Target is a finite number or a flat list of them, and its error is above 0; "
                f"got {self!r}."
            )

    def __repr__(self) -> str:
        return f"Target({self.value}, error={self.error})"

    def elements(self, name: str) -> list[str]:
        """What a list's values are called in a run and in its tables."""
        return [f"{name}[{index}]" for index in range(self.value.size)]

    def residuals(self, told: Array) -> Array:
        """Of rows of a list's values; NaN where one is missing."""
        with np.errstate(all="ignore"):
            residuals = ((told - self.value) / self.error)[:, np.isfinite(self.value)]
        return np.where(np.isfinite(residuals), residuals, np.nan)

    def norms(self, told: Array) -> Array:
        """The root of each row's misfit. A missing value counts as the mean of the others.

        A row that lacks most of them has no misfit, since what is left could match by chance.
        """
        residuals = self.residuals(told)
        with np.errstate(all="ignore"):
            shares = np.isfinite(residuals).mean(axis=1)
            return np.where(
                shares >= 0.5, np.sqrt(np.nansum(residuals**2, axis=1) / shares), np.nan
            )

    def describe(self) -> dict[str, object]:
        both = {"target": self.value, "error": self.error}
        return {key: np.ma.masked_invalid(part).tolist() for key, part in both.items()}


@dataclass(frozen=True)
class Formula:
    """An expression, with the name of each of its columns."""

    expression: Expression
    names: tuple[str, ...]

    @classmethod
    def of(cls, text: object) -> "Formula":
        parser = Parser(text)
        return cls(parser.formula(), tuple(parser.columns))

    @property
    def inputs(self) -> list[str]:
        return [self.names[column] for column in sorted(self.expression.columns)]

    @property
    def divisors(self) -> set[str]:
        return {self.names[column] for column in self.expression.divisors}


#: By name, and each after those that it uses.
Formulas = tuple[tuple[str, Formula], ...]


def in_order(formulas: Mapping[str, Formula]) -> Formulas:
    sorter = graphlib.TopologicalSorter({name: formulas[name].inputs for name in sorted(formulas)})
    try:
        return tuple((name, formulas[name]) for name in sorter.static_order() if name in formulas)
    except graphlib.CycleError as error:
        circle = " and ".join(dict.fromkeys(error.args[1]))
        raise ValueError(f"The formulas go in a circle, through {circle}. Rename one.") from None


def computed(
    formulas: Formulas, known: Mapping[str, Tensor], xp: ModuleType = np
) -> dict[str, Tensor]:
    """What is known, and each formula's values."""
    values = dict(known)
    with np.errstate(all="ignore"):
        for name, formula in formulas:
            values[name] = formula.expression.compute([values.get(n) for n in formula.names], xp)
    return values


def substituted(name: str, formulas: Formulas, columns: Mapping[str, int]) -> Expression | None:
    """A quantity as an expression of these columns alone, if it is one."""
    if name in columns:
        return Expression("column", value=columns[name])
    if (formula := dict(formulas).get(name)) is None:
        return None
    inner = {
        c: substituted(formula.names[c], formulas, columns) for c in formula.expression.columns
    }

    def rebuilt(tree: Expression) -> Expression:
        leaf = inner[int(tree.value)] if tree.operation == "column" else None
        return leaf or Expression(tree.operation, tuple(map(rebuilt, tree.parts)), tree.value)

    return None if None in inner.values() else rebuilt(formula.expression)
