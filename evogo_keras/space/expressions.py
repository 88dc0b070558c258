"""A constraint's text: parsed into a tree that NumPy computes. It is never run as Python."""

import difflib
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evogo_keras.space.space import Array

MAX_LENGTH, MAX_NESTING = 100_000, 40

FUNCTIONS: dict[str, Any] = {
    **{"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "min": np.minimum, "max": np.maximum},
}
_RELATIONS = ("<=", ">=", "==", "<", ">")
_SPELLINGS = {"≤": "<=", "≥": ">=", "=": "==", "^": "**", "−": "-", "×": "*"}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)|(?P<sign>[<>=]=|\*\*|\S)"
)


@dataclass(frozen=True)
class Expression:
    """A function of a table's columns.

    Attributes:
        compute: From rows of shape (n, columns) to n numbers, or to one if it is constant.
        columns: Those that it reads.
        linear: If it is linear, each column's factor, and the constant under the key -1.
    """

    compute: Callable[[Array], Any]
    columns: frozenset[int] = frozenset()
    linear: Mapping[int, float] | None = None


@dataclass(frozen=True)
class Comparison:
    """`excess relation 0`, with the relation "<=", "<" or "=="."""

    excess: Expression
    relation: str


def parse(text: str, names: Sequence[str] | None = None) -> tuple[list[Comparison], list[str]]:
    """The comparisons of a text such as "0 <= a <= 2 * b", and the names of their columns.

    With `names`, the columns are those, and any other name is an error.
    """
    if not isinstance(text, str):
        raise ValueError(f'A constraint is a text such as "a + b <= 1", not {text!r}.')
    if len(text) > MAX_LENGTH:
        raise ValueError(f"A constraint may have {MAX_LENGTH:,} characters. Shorten it.")
    parser = _Parser(text, names)
    with np.errstate(all="ignore"):
        return parser.comparisons(), list(parser.columns)


class _Parser:
    def __init__(self, text: str, names: Sequence[str] | None) -> None:
        self.text, self.is_open, self.depth = text, names is None, 0
        self.columns = {name: index for index, name in enumerate(names or ())}
        found = [(m.lastgroup, _SPELLINGS.get(m[0], m[0])) for m in _TOKEN.finditer(text)]
        self.tokens = [("end", ""), *reversed(found)]

    def comparisons(self) -> list[Comparison]:
        sides, relations = [self.sum()], []
        while relation := self.take(*_RELATIONS):
            relations.append(relation)
            sides.append(self.sum())
        if len(self.tokens) > 1 or not relations:
            raise self.unexpected("an operator, or one of <=, >= and ==")
        comparisons = []
        for relation, (left, right) in zip(relations, itertools.pairwise(sides), strict=True):
            sign = -1.0 if ">" in relation else 1.0
            excess = _sum([(sign, left), (-sign, right)])
            if not np.isfinite(list((excess.linear or {}).values())).all():
                raise self.error("a number in it is not finite. Check for a division by zero")
            comparisons.append(Comparison(excess, relation.replace(">", "<")))
        return comparisons

    def sum(self) -> Expression:
        terms = [(1.0, self.product())]
        while sign := self.take("+", "-"):
            terms.append((1.0 if sign == "+" else -1.0, self.product()))
        return _sum(terms) if len(terms) > 1 else terms[0][1]

    def product(self) -> Expression:
        factors = [("*", self.signed())]
        while operator := self.take("*", "/"):
            factors.append((operator, self.signed()))
        return _product(factors) if len(factors) > 1 else factors[0][1]

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"it is nested more than {MAX_NESTING} deep. Simplify it")
        if sign := self.take("+", "-"):
            value = _sum([(1.0 if sign == "+" else -1.0, self.signed())])
        else:
            value = self.atom()
            if self.take("**"):
                value = _applied(np.power, value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Expression:
        kind, word = self.tokens[-1]
        if self.take("("):
            return self.closed(self.sum())
        if kind not in ("number", "name"):
            raise self.unexpected("a number, a name or (")
        self.tokens.pop()
        if kind == "number":
            return _constant(float(word))
        if not self.take("("):
            return self.column(word.strip("`"))
        if word not in FUNCTIONS:
            raise self.error(f"{word!r} is no function. Choose from {', '.join(FUNCTIONS)}")
        arguments = [self.sum()]
        while len(arguments) < FUNCTIONS[word].nin:
            if not self.take(","):
                raise self.unexpected("a comma, and a second argument")
            arguments.append(self.sum())
        return self.closed(_applied(FUNCTIONS[word], *arguments))

    def column(self, name: str) -> Expression:
        if name == "pi" and name not in self.columns:
            return _constant(np.pi)
        if name not in self.columns and not self.is_open:
            close = difflib.get_close_matches(name, self.columns, 1, 0.5)
            remedy = f"Did you mean `{close[0]}`? " if close else ""
            raise self.error(
                f"there is no variable {name!r}. {remedy}A name with spaces goes in backticks, "
                "and a limit on a measured value in outcome_constraints"
            )
        index = self.columns.setdefault(name, len(self.columns))
        return Expression(lambda rows: rows[:, index], frozenset([index]), {index: 1.0})

    def closed(self, inner: Expression) -> Expression:
        if not self.take(")"):
            raise self.unexpected("a closing )")
        return inner

    def take(self, *signs: str) -> str:
        kind, word = self.tokens[-1]
        return self.tokens.pop()[1] if kind == "sign" and word in signs else ""

    def unexpected(self, wanted: str) -> ValueError:
        word = self.tokens[-1][1]
        return self.error(f"it needs {wanted} {f'where it has {word!r}' if word else 'at its end'}")

    def error(self, cause: str) -> ValueError:
        return ValueError(f"Cannot read the constraint {self.text[:200]!r}: {cause}.")


def _constant(value: float) -> Expression:
    return Expression(lambda rows: np.float64(value), linear={-1: value})


def _combined(
    compute: Callable[[Array], Any], parts: Sequence[Expression], linear: dict[int, float] | None
) -> Expression:
    columns = frozenset[int]().union(*(part.columns for part in parts))
    return Expression(compute, columns, linear) if columns else _constant(compute(np.empty(0)))


def _applied(function: Any, *arguments: Expression) -> Expression:
    return _combined(lambda rows: function(*(a.compute(rows) for a in arguments)), arguments, None)


def _sum(terms: Sequence[tuple[float, Expression]]) -> Expression:
    """Flat, so that a sum of a thousand terms needs no deep recursion."""
    linear: dict[int, float] = {}
    for sign, term in terms:
        for column, factor in (term.linear or {}).items():
            linear[column] = linear.get(column, 0.0) + sign * factor
    return _combined(
        lambda rows: sum(sign * term.compute(rows) for sign, term in terms),
        [term for _, term in terms],
        linear if all(term.linear is not None for _, term in terms) else None,
    )


def _product(factors: Sequence[tuple[str, Expression]]) -> Expression:
    def compute(rows: Array, factors: Sequence[tuple[str, Expression]] = factors) -> Any:
        value = np.float64(1)
        for operator, part in factors:
            value = value * part.compute(rows) if operator == "*" else value / part.compute(rows)
        return value

    linear, varying = None, [(operator, part) for operator, part in factors if part.columns]
    if len(varying) == 1 and varying[0][0] == "*" and varying[0][1].linear is not None:
        scale = compute(np.empty(0), [factor for factor in factors if not factor[1].columns])
        linear = {column: scale * factor for column, factor in varying[0][1].linear.items()}
    return _combined(compute, [part for _, part in factors], linear)
