"""Reading the text of a constraint or a formula. It is never run as Python."""

import difflib
import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from evogo_keras.space.expressions import (
    FUNCTIONS,
    AtLeast,
    Comparison,
    Condition,
    Expression,
    number,
)
from evogo_keras.space.points import option_index
from evogo_keras.space.variables import Choice, Variable, similar_names

MAX_LENGTH, MAX_NESTING = 100_000, 40

Parsed = TypeVar("Parsed")
#: Of a comparison: a number, an option, or the conditions that `count` counts.
Side = Expression | str | tuple[Condition, ...]

_RELATIONS = ("<=", ">=", "==", "!=", "<", ">")
_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "=": "==", "^": "**", "−": "-", "×": "*"}
_BACKTICKS = "A name with spaces or signs goes in backticks, as in `unit cost`"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*|`[^`]+`)"
    r"""|(?P<text>'[^']*'|"[^"]*")|(?P<sign>[<>=!]=|\*\*|\S)"""
)


class Parser:
    """With `variables`, the columns are those, and any other name is an error.

    Attributes:
        columns: Each name's index.
    """

    def __init__(self, text: object, variables: Mapping[str, Variable] | None = None) -> None:
        if not isinstance(text, str):
            raise ValueError(
                f'A constraint or a formula is a text such as "a + b <= 1", not {text!r}.'
            )
        if len(text) > MAX_LENGTH:
            raise ValueError(f"A constraint may have {MAX_LENGTH:,} characters. Shorten it.")
        self._text, self._variables, self._depth = text, variables or {}, 0
        self.columns = {name: index for index, name in enumerate(self._variables)}
        kinds = enumerate(self._variables.items())
        self._choices = {i: (name, v) for i, (name, v) in kinds if isinstance(v, Choice)}
        found = [(m.lastgroup, _SPELLINGS.get(m[0], m[0])) for m in _TOKEN.finditer(text)]
        self._tokens = [("end", ""), *reversed(found)]

    def condition(self) -> Condition:
        """Such as "0 <= a <= 2 * b or solvent != 'water'"."""
        return self._whole(self._disjunction())

    def formula(self) -> Expression:
        return self._whole(self._sum())

    def _whole(self, found: Parsed) -> Parsed:
        if len(self._tokens) > 1:
            raise self._unexpected("an operator")
        return found

    def _disjunction(self) -> Condition:
        return _any(*self._listed(self._conjunction, "or"))

    def _conjunction(self) -> Condition:
        return _all(*self._listed(lambda: self._nested(self._negation), "and"))

    def _negation(self) -> Condition:
        is_compared = len(self._tokens) > 1 and self._tokens[-2][1] in _RELATIONS
        if "not" not in self.columns and not is_compared and self._take("not"):
            return self._nested(self._negation).negated()
        if self._opens_a_condition():
            return self._bracketed(self._disjunction)
        sides, relations = [self._side()], []
        if word := self._take("in", "not"):
            if word == "not" and not self._take("in"):
                raise self._unexpected("the word in")
            options = self._bracketed(lambda: self._listed(self._side, ","))
            among = _any(*(self._compared(sides[0], "==", option) for option in options))
            return among if word == "in" else among.negated()
        while relation := self._take(*_RELATIONS):
            relations.append(relation)
            sides.append(self._side())
        if not relations and self._tokens[-1][1] == ",":
            raise self._error("count takes conditions, as in count(a > 0, b > 0) <= 1")
        if not relations:
            raise self._unexpected("an operator, or one of <=, >=, == and !=")
        pairs = zip(relations, itertools.pairwise(sides), strict=True)
        return _all(*(self._compared(left, relation, right) for relation, (left, right) in pairs))

    def _opens_a_condition(self) -> bool:
        """Whether a bracket opens here that nothing computes with, or compares."""
        depth = 0
        for (_, word), (_, following) in itertools.pairwise(reversed(self._tokens)):
            depth += (word == "(") - (word == ")")
            if not depth:
                return word == ")" and following in ("and", "or", ",", ")", "]", "")
        return depth > 0

    def _side(self) -> Side:
        kind, word = self._tokens[-1]
        if kind == "text" or (word in ("True", "False", "None") and word not in self.columns):
            self._tokens.pop()
            return word[1:-1] if kind == "text" else word
        if word == "count" and self._tokens[-2][1] == "(" and self._take("count"):
            return self._bracketed(lambda: self._listed(self._disjunction, ","))
        return self._sum()

    def _compared(self, left: Side, relation: str, right: Side) -> Condition:
        if relation[0] == ">":
            return self._compared(right, relation.replace(">", "<"), left)
        if isinstance(left, tuple) or isinstance(right, tuple):
            return self._counted(left, relation, right)
        if isinstance(left, str) or isinstance(right, str) or self._choices_in(left, right):
            same = self._same_option(left, relation, right)
            return same if relation == "==" else same.negated()
        if not np.isfinite(list(((left - right).linear or {}).values())).all():
            raise self._error("a number in it is not finite. Check for a division by zero")
        return Comparison(left, relation, right)

    def _counted(self, left: Side, relation: str, right: Side) -> Condition:
        parts, limit = (left, right) if isinstance(left, tuple) else (right, left)
        if not isinstance(limit, Expression) or limit.columns or not isinstance(parts, tuple):
            raise self._error("compare count(...) with a number, as in count(a > 0, b > 0) <= 1")
        value = float(np.nan_to_num(limit.at(np.empty((1, 0)))[0]).clip(-1, len(parts) + 1))
        more, enough = AtLeast(math.floor(value) + 1, parts), AtLeast(math.ceil(value), parts)
        if relation in ("==", "!="):
            exactly = _all(enough, more.negated())
            return exactly if relation == "==" else exactly.negated()
        if parts is left:
            return (more if relation == "<=" else enough).negated()
        return enough if relation == "<=" else more

    def _same_option(self, left: Side, relation: str, right: Side) -> Condition:
        choice, other = sorted((left, right), key=lambda side: not self._choices_in(side))
        found = self._choices_in(choice)
        if not found:
            raise self._error("only a Choice can be compared with a text in quotes")
        (name, variable), others = found[0], self._choices_in(other)
        assert isinstance(choice, Expression)
        if relation in ("==", "!=") and not choice.parts:
            if isinstance(other, Expression) and others and not other.parts:
                if variable.choices == others[0][1].choices:
                    return Comparison(choice, "==", other)
                indices = (option_index(variable, option) for option in others[0][1].choices)
                pairs = [(i, j) for j, i in enumerate(indices) if i is not None]
                return _any(*(_all(_is(choice, i), _is(other, j)) for i, j in pairs))
            if isinstance(other, Expression) and not other.columns:
                other = f"{other.at(np.empty((1, 0)))[0]:.15g}"
            if isinstance(other, str):
                if (index := option_index(variable, other)) is None:
                    (close,) = difflib.get_close_matches(other, map(str, variable.choices), 1, 0)
                    raise self._error(f"{name} has no option {other!r}. The nearest is {close!r}")
                return _is(choice, index)
        raise self._error(
            f"it uses {name!r}, a Choice, which is no number. Compare it by ==, != or in with "
            "options in quotes or with another Choice, or make it Levels"
        )

    def _choices_in(self, *sides: Side) -> list[tuple[str, Choice]]:
        read = (c for side in sides if isinstance(side, Expression) for c in sorted(side.columns))
        return [self._choices[column] for column in read if column in self._choices]

    def _sum(self) -> Expression:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Expression:
        return self._chain(lambda: self._nested(self._signed), "*", "/")

    def _chain(self, operand: Callable[[], Expression], operator: str, inverse: str) -> Expression:
        parts = [operand()]
        while sign := self._take(operator, inverse):
            parts.append(operand() if sign == operator else Expression(inverse, (operand(),)))
        return Expression(operator, tuple(parts)) if len(parts) > 1 else parts[0]

    def _signed(self) -> Expression:
        if sign := self._take("+", "-"):
            return Expression(sign, (self._nested(self._signed),))
        value = self._atom()
        return Expression("**", (value, self._nested(self._signed))) if self._take("**") else value

    def _atom(self) -> Expression:
        kind, word = self._tokens[-1]
        if word == "(":
            return self._bracketed(self._sum)
        if kind not in ("number", "name"):
            raise self._unexpected("a number, a name or (")
        self._tokens.pop()
        if kind == "number":
            return number(float(word))
        if self._tokens[-1][1] != "(":
            return self._column(word.strip("`"))
        if word not in FUNCTIONS:
            raise self._error(f"{word!r} is none of {', '.join(FUNCTIONS)}. {_BACKTICKS}")
        arguments = self._bracketed(lambda: self._listed(self._sum, ","))
        if len(arguments) != (wanted := getattr(np, FUNCTIONS[word]).nin):
            needed = "a comma, and a second argument" if wanted > 1 else "one argument"
            raise self._error(f"{word} needs {needed}, and no more")
        return Expression(word, arguments)

    def _column(self, name: str) -> Expression:
        if name == "pi" and name not in self.columns:
            return number(np.pi)
        if name not in self.columns and self._variables:
            close = similar_names(name, self.columns, 0.5)
            remedy = f"Did you mean `{close[0]}`? " if close else ""
            quotes = ", an option in quotes" if self._choices else ""
            raise self._error(
                f"there is no variable {name!r}. {remedy}{_BACKTICKS}{quotes}, and a limit on a "
                "measured value in outcome_constraints"
            )
        return Expression("column", value=self.columns.setdefault(name, len(self.columns)))

    def _listed(self, item: Callable[[], Parsed], separator: str) -> tuple[Parsed, ...]:
        items = [item()]
        while self._take(separator):
            if separator == "," and self._tokens[-1][1] in (")", "]"):
                break
            items.append(item())
        return tuple(items)

    def _bracketed(self, inner: Callable[[], Parsed]) -> Parsed:
        if not (opening := self._take("(", "[")):
            raise self._unexpected("a list in brackets")
        found, closing = inner(), ")" if opening == "(" else "]"
        if not self._take(closing):
            raise self._unexpected(f"a closing {closing}")
        return found

    def _nested(self, inner: Callable[[], Parsed]) -> Parsed:
        if self._depth > MAX_NESTING:
            raise self._error(f"it is nested more than {MAX_NESTING} deep. Simplify it")
        self._depth += 1
        found = inner()
        self._depth -= 1
        return found

    def _take(self, *words: str) -> str:
        return self._tokens.pop()[1] if self._tokens[-1][1] in words else ""

    def _unexpected(self, wanted: str) -> ValueError:
        word = self._tokens[-1][1]
        place = f"where it has {word!r}. {_BACKTICKS}" if word else "at its end"
        return self._error(f"it needs {wanted} {place}")

    def _error(self, cause: str) -> ValueError:
        return ValueError(f"Cannot read {self._text[:200]!r}: {cause}.")


def _all(*parts: Condition) -> Condition:
    return AtLeast(len(parts), parts) if len(parts) > 1 else parts[0]


def _any(*parts: Condition) -> Condition:
    return AtLeast(1, parts) if len(parts) != 1 else parts[0]


def _is(choice: Expression, index: int) -> Comparison:
    return Comparison(choice, "==", number(index))
