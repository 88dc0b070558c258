import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import evogo_keras as eg
from evogo_keras.space import Space


def ends(numbers):
    return st.tuples(numbers, numbers).map(sorted)


VARIABLES = st.one_of(
    ends(st.floats(-1e12, 1e12, allow_subnormal=False)).map(lambda pair: eg.Real(*pair)),
    ends(st.floats(1e-12, 1e12)).map(lambda pair: eg.Real(*pair, log=True)),
    ends(st.integers(-(10**6), 10**6)).map(lambda pair: eg.Integer(*pair)),
    ends(st.integers(1, 10**6)).map(lambda pair: eg.Integer(*pair, log=True)),
    st.lists(st.text(max_size=3) | st.integers(), min_size=1, max_size=4, unique=True).map(
        eg.Choice
    ),
)


@given(st.lists(VARIABLES, min_size=1, max_size=5), st.integers(0, 99))
def test_points_stay_inside_reach_both_ends_and_survive_the_round_trip(variables, seed):
    space = Space.of({f"v{i}": variable for i, variable in enumerate(variables)})
    inner = np.random.default_rng(seed).uniform(-0.2, 1.2, (20, space.dim))
    rows = space.decode(np.vstack([np.zeros(space.dim), np.ones(space.dim), inner]))
    assert np.all((space.low <= rows) & (rows <= space.high))
    np.testing.assert_array_equal(rows[0, space.numeric], space.low[space.numeric])
    np.testing.assert_array_equal(rows[1, space.numeric], space.high[space.numeric])

    np.testing.assert_array_equal(space.to_rows(space.to_points(rows)), rows)
    again = space.decode(space.encode(rows))
    np.testing.assert_array_equal(again[:, space.is_whole], rows[:, space.is_whole])
    assert np.all(np.abs(again - rows) <= 1e-12 * np.maximum(-space.low, space.high))
    assert (
        Space.from_tables(**json.loads(json.dumps(space.describe()))).variables == space.variables
    )


def test_the_first_batch_is_even_over_integers_and_decades():
    space = {"n": eg.Integer(1, 4), "rate": eg.Real(1e-4, 1, log=True), "pair": (0, 1)}
    batch = pd.DataFrame(eg.EvoGO(space, 100).ask())
    assert batch["n"].dtype == int
    assert batch["n"].value_counts().tolist() == [25] * 4
    assert np.floor(np.log10(batch["rate"])).value_counts().tolist() == [25] * 4


@pytest.mark.parametrize("bounds", [Bounds([0, 2], [1, 3]), np.array([[0, 1], [2, 3]])])
def test_other_forms_of_bounds(bounds):
    np.testing.assert_array_equal(eg.EvoGO(bounds).ask(), eg.EvoGO([(0, 1), (2, 3)]).ask())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: eg.Real(0, 1, log=True), "log scale needs low above 0"),
        (lambda: eg.Integer(0.5, 3), "whole numbers"),
        (lambda: eg.Choice([]), "at least one option"),
        (lambda: eg.Choice("ab"), "as a list"),
        (lambda: eg.Choice(["a", "a"]), "listed twice"),
        (lambda: Space.from_tables({"a": {"low": 0, "hihg": 1}}), "'a' must have either choices"),
    ],
)
def test_bad_variables(make, message):
    with pytest.raises(ValueError, match=message):
        make()
