"""A constraint's text: parsed into a tree that NumPy computes. It is never run as Python."""

import difflib
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from evogo_keras.space.space import Array

MAX_LENGTH, MAX_NESTING = 100_000, 40

FUNCTIONS: dict[str, np.ufunc] = {
    **{"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "min": np.minimum, "max": np.maximum},
}
_OPERATIONS: dict[str, np.ufunc] = {
    **{"+": np.add, "-": np.negative, "*": np.multiply, "/": np.reciprocal, "**": np.power},
    **FUNCTIONS,
}
_RELATIONS = ("<=", ">=", "==", "<", ">")
_SPELLINGS = {"≤": "<=", "≥": ">=", "=": "==", "^": "**", "−": "-", "×": "*"}
_BACKTICKS = "A name with spaces or signs goes in backticks, as in `unit cost`"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)|(?P<sign>[<>=]=|\*\*|\S)"
)


@dataclass(frozen=True)
class Expression:
    """A function of a table's columns, as a tree.

    Attributes:
        operation: "number" or "column" in a leaf; or else an operator or a function. "-" and "/"
            invert their one part. "+" and "*" have any number, so a long sum is no deep tree.
        value: A leaf's number, or the index of its column.
    """

    operation: str
    parts: tuple["Expression", ...] = ()
    value: float = 0

    def compute(self, rows: Array) -> Array:
        """From rows of shape (n, columns) to n numbers."""
        if self.operation == "number":
            return np.full(len(rows), self.value)
        if self.operation == "column":
            return rows[:, int(self.value)]
        function, values = _OPERATIONS[self.operation], [p.compute(rows) for p in self.parts]
        return np.asarray(function(*values) if function.nin == 1 else reduce(function, values))

    @cached_property
    def columns(self) -> frozenset[int]:
        """Those that it reads."""
        own = [int(self.value)] if self.operation == "column" else []
        return frozenset(own).union(*(part.columns for part in self.parts))

    @cached_property
    def linear(self) -> Mapping[int, float] | None:
        """If it is linear, each column's factor, and the constant under the key -1."""
        if not self.columns:
            return {-1: float(self.compute(np.empty((1, 0)))[0])}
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
    """`excess relation 0`, with the relation "<=", "<" or "=="."""

    excess: Expression
    relation: str


def parse(text: object, names: Sequence[str] | None = None) -> tuple[list[Comparison], list[str]]:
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
            less, more = (right, left) if ">" in relation else (left, right)
            excess = Expression("+", (less, Expression("-", (more,))))
            if not np.isfinite(list((excess.linear or {}).values())).all():
                raise self.error("a number in it is not finite. Check for a division by zero")
            comparisons.append(Comparison(excess, relation.replace(">", "<")))
        return comparisons

    def sum(self) -> Expression:
        return self.chain(self.product, "+", "-")

    def product(self) -> Expression:
        return self.chain(self.signed, "*", "/")

    def chain(self, operand: Callable[[], Expression], operator: str, inverse: str) -> Expression:
        parts = [operand()]
        while sign := self.take(operator, inverse):
            parts.append(operand() if sign == operator else Expression(inverse, (operand(),)))
        return Expression(operator, tuple(parts)) if len(parts) > 1 else parts[0]

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"it is nested more than {MAX_NESTING} deep. Simplify it")
        if sign := self.take("+", "-"):
            value = Expression(sign, (self.signed(),))
        else:
            value = self.atom()
            if self.take("**"):
                value = Expression("**", (value, self.signed()))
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
            return Expression("number", value=float(word))
        if not self.take("("):
            return self.column(word.strip("`"))
        if word not in FUNCTIONS:
            raise self.error(f"{word!r} is none of {', '.join(FUNCTIONS)}. {_BACKTICKS}")
        arguments = [self.sum()]
        while len(arguments) < FUNCTIONS[word].nin:
            if not self.take(","):
                raise self.unexpected("a comma, and a second argument")
            arguments.append(self.sum())
        return self.closed(Expression(word, tuple(arguments)))

    def column(self, name: str) -> Expression:
        if name == "pi" and name not in self.columns:
            return Expression("number", value=np.pi)
        if name not in self.columns and not self.is_open:
            close = difflib.get_close_matches(name, self.columns, 1, 0.5)
            remedy = f"Did you mean `{close[0]}`? " if close else ""
            raise self.error(
                f"there is no variable {name!r}. {remedy}{_BACKTICKS}, and a limit on a measured "
                "value in outcome_constraints"
            )
        return Expression("column", value=self.columns.setdefault(name, len(self.columns)))

    def closed(self, inner: Expression) -> Expression:
        if not self.take(")"):
            raise self.unexpected("a closing )")
        return inner

    def take(self, *signs: str) -> str:
        kind, word = self.tokens[-1]
        return self.tokens.pop()[1] if kind == "sign" and word in signs else ""

    def unexpected(self, wanted: str) -> ValueError:
        word = self.tokens[-1][1]
        place = f"where it has {word!r}. {_BACKTICKS}" if word else "at its end"
        return self.error(f"it needs {wanted} {place}")

    def error(self, cause: str) -> ValueError:
        return ValueError(f"Cannot read the constraint {self.text[:200]!r}: {cause}.")
