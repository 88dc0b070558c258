"""A text means what it means in Python, or gets a ValueError."""

import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evogo_keras as eg
from evogo_keras.space import Space
from evogo_keras.space.parsing import Parser

SPACE = Space.of(
    {
        "a": eg.Levels([-1, 0, 2]),
        "b": eg.Levels([0, 0.5]),
        "first": eg.Choice(["oil", "water", "gas"]),
        "second": eg.Choice(["water", "ice", "oil"]),
        "third": eg.Choice(["oil", "water", "gas"]),
    }
)
ROWS = SPACE.all_rows()


def parsed(text, variables=SPACE.variables):
    return Parser(text, variables).condition()


def joined(parts):
    binary = st.tuples(parts, st.sampled_from([" + ", "-", " * ", "/"]), parts).map("".join)
    wrappers = st.sampled_from(["({})", "-{}", "abs({})", "sin({})", "({})**2", "-({})**2"])
    return binary | st.builds(str.format, wrappers, parts)


@given(st.recursive(st.sampled_from(["a", "b", "2", "0.5", "1e1"]), joined, max_leaves=12))
def test_a_formula_means_what_it_means_in_python(text):
    rows = np.array([[0.37, -1.9], [2.3, 0.71]])
    with np.errstate(all="ignore"), contextlib.suppress(ZeroDivisionError):
        expected = eval(text, {"sin": np.sin}, dict(zip("ab", rows.T, strict=True))) - rows[:, 0]
        if np.isfinite(expected).all():
            excess = parsed(f"{text} <= a").excess
            np.testing.assert_allclose(excess.at(rows), expected, atol=1e-9)
            if (linear := excess.linear) is not None:
                by_factors = rows @ [linear.get(0, 0), linear.get(1, 0)] + linear.get(-1, 0)
                np.testing.assert_allclose(by_factors, expected, atol=1e-9)


def spaced(*words):
    return st.tuples(*(st.sampled_from(w) if isinstance(w, list) else w for w in words)).map(
        " ".join
    )


RELATIONS = ["<=", ">=", "==", "!=", "<", ">"]
NUMBERS = ["a", "b", "0", "0.5", "-1", "(a + b)", "(a) * b", "2 * (b - a)", "max(a, b)"]
COMPARISONS = st.one_of(
    spaced(NUMBERS, RELATIONS, NUMBERS),
    spaced(NUMBERS, RELATIONS, NUMBERS, RELATIONS, NUMBERS),
    spaced(NUMBERS, ["in", "not in"], ["(0, 2)", "[0.5]", "(b, -1,)"]),
    spaced(["first", "'oil'", '"water"'], ["==", "!="], ["second", "third"]),
    spaced(["first", "second"], ["in", "not in"], ["('oil',)", "['water', 'oil']", "(third,)"]),
)


def combined(parts):
    counts = st.lists(parts, min_size=1, max_size=3).map(lambda p: f"count({', '.join(p)})")
    limits = ["-1", "0", "1", "1.5", "2", "4"]
    return st.one_of(
        spaced(parts, ["and", "or"], parts),
        spaced(["not"], parts),
        parts.map("({})".format),
        spaced(counts, RELATIONS, limits),
        spaced(limits, RELATIONS, counts, RELATIONS, limits),
    )


@settings(max_examples=200)
@given(st.recursive(COMPARISONS, combined, max_leaves=6))
def test_a_rule_means_what_it_means_in_python(text):
    code, functions = compile(text, "rule", "eval"), {"count": lambda *parts: sum(parts)}
    expected = [eval(code, functions, point) for point in SPACE.to_points(ROWS)]
    assert parsed(text).holds(ROWS).tolist() == expected
    assert (~parsed(text).negated().holds(ROWS)).tolist() == expected


WORDS = [*RELATIONS, *"()[],'+-*/ab1", "count", "not", "in", "and", "or", "first", "'oil'", "None"]


@settings(max_examples=200)
@given(st.text("ab10e.+-*/^()<=>`, ") | st.text() | st.lists(st.sampled_from(WORDS)).map(" ".join))
def test_any_text_is_parsed_or_gets_a_value_error(text):
    with contextlib.suppress(ValueError):
        assert parsed(text).holds(ROWS).shape == (len(ROWS),)


@pytest.mark.parametrize(
    ("opening", "inner", "closing"),
    [
        ("(", "a < 1", ")"),
        ("not ", "a < 1", ""),
        ("(b > 0 or ", "a < 1", ")"),
        ("count(", "a < 1", ") >= 1"),
        ("-", "a < 1", ""),
        ("a ** ", "a < 1", ""),
    ],
)
def test_deep_nesting_gets_a_value_error(opening, inner, closing):
    assert parsed(opening * 30 + inner + closing * 30).holds(ROWS).any()
    with pytest.raises(ValueError, match="nested more than 40"):
        parsed(opening * 2000 + inner + closing * 2000)


@pytest.mark.parametrize(
    ("name", "form"),
    list(
        itertools.product(
            ["count", "not", "in", "and", "or", "None", "True"],
            ["{} <= 0.5", "0.5 >= {}", "({} + 1) * 2 <= 3", "({}) ≤ 0.5", "0 <= {}^1 - 0 <= 0.5"],
        )
    ),
)
def test_a_variable_may_be_named_like_a_word_of_the_rules(name, form):
    condition = parsed(form.format(name), {name: eg.Real(0, 1)})
    assert condition.holds(np.array([[0.4], [0.6]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("first != 'watr' or a > 0", "first has no option 'watr'. The nearest is 'water'"),
        ("second in ('oil', 'Ice')", "The nearest is 'ice'"),
        ("first == water", "an option in quotes"),
        ("first < 'oil'", "no number"),
        ("first + 1 == 2", "no number"),
        ("a == 'oil'", "only a Choice"),
        ("count(a > 0, b > 0) <= a", "with a number"),
        ("count(a, b) <= 1", "count takes conditions"),
        ("a > 0 or", "at its end"),
    ],
)
def test_a_rule_that_cannot_be_read_is_explained(text, message):
    with pytest.raises(ValueError, match=message):
        parsed(text)


def test_options_that_are_no_texts():
    variables = {"kind": eg.Choice([None, True, 0.1, 16])}
    found = parsed("kind in (None, 0.1) or kind == True", variables).holds(np.c_[0:4.0])
    assert found.tolist() == [True, True, True, False]
