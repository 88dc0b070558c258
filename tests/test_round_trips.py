"""Points and values that have been through pandas, NumPy or pickle."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, POPULATION, stepped

import evogo_keras as eg


@pytest.mark.parametrize("digits", [None, "%.4g"])
def test_a_batch_comes_back_from_a_csv_file(digits):
    space = {"x": (0, 1), "rate": eg.Real(1e-5, 1, log=True), "salt": eg.Choice([None, "NaCl", 3])}
    optimizer = eg.EvoGO(space, 200)
    text = pd.DataFrame(optimizer.ask()).assign(y=range(200)).to_csv(float_format=digits)
    frame = pd.read_csv(io.StringIO(text))
    optimizer.tell(frame, frame["y"])
    history = optimizer.result().history
    assert (optimizer.pending(), history.y.tolist()) == ([], list(range(200)))
    assert {point["salt"] for point in history.x} == {None, "NaCl", 3}


def test_a_choice_among_floats_takes_the_number_that_is_meant():
    optimizer = eg.EvoGO({"share": eg.Choice(list(np.arange(0.1, 0.6, 0.1)))})
    optimizer.tell({"share": 0.3}, 1)
    assert optimizer.result().history.rows.tolist() == [[2]]


def test_every_start_is_tried_even_beyond_one_batch(rng):
    starts = rng.uniform(-5, 5, (9, 3))
    result = eg.minimize(np.sum, BOUNDS, 9, 3, x0=starts, **POPULATION)
    np.testing.assert_array_equal(result.history.x, starts)


@pytest.mark.parametrize(
    "values",
    [
        *([1.0, missing] for missing in (None, pd.NA, pd.NaT, np.ma.masked, np.datetime64("NaT"))),
        np.ma.array([1.0, -5.0], mask=[False, True]),
        pd.array([1, None], "Int64"),
        pd.Series([1.0, None], dtype="Float64"),
    ],
)
def test_a_missing_value_is_a_failure(values):
    plain, named = eg.EvoGO(BOUNDS, 2), eg.EvoGO(BOUNDS, 2, objectives={"y": "min"})
    plain.tell(plain.ask(), values)
    named.tell(named.ask(), {"y": values})
    batched = eg.minimize(lambda x: values, BOUNDS, 2, 2, vectorized=True)
    for result in (plain.result(), named.result(), batched):
        assert (result.fun, result.history.failed.tolist()) == (1, [False, True])


@pytest.mark.filterwarnings("ignore::evogo_keras.EvoGOWarning")
def test_a_missing_value_from_one_evaluation_is_a_failure():
    values = iter([1.0, pd.NA, np.ma.masked, np.timedelta64("NaT")])
    result = eg.minimize(lambda x: next(values), BOUNDS, 4, 4)
    assert result.history.failed.tolist() == [False, True, True, True]


def test_a_pickled_optimizer_asks_the_same_next_batch(tmp_path):
    with stepped(2, checkpoint=tmp_path / "run.evogo", **POPULATION) as optimizer:
        copy = pickle.loads(pickle.dumps(optimizer))
        np.testing.assert_array_equal(copy.ask(), optimizer.ask())
    constrained = eg.EvoGO({"a": (0, 1), "b": (0, 1)}, 4, constraints="a * b <= 0.1")
    assert pickle.loads(pickle.dumps(constrained)).ask() == constrained.ask()


def test_replicates_count_by_their_mean():
    optimizer = eg.EvoGO([(0, 1)], maximize=True)
    optimizer.tell([0.2, 0.2, 0.7, 0.7, 0.7], [90, 10, 60, 62, np.nan])
    assert (optimizer.result().x.tolist(), optimizer.result().fun) == ([0.7], 61)


def test_a_cell_that_runs_twice_is_told_to_close_the_first(tmp_path):
    first = eg.EvoGO(BOUNDS, checkpoint=tmp_path / "run.evogo")
    with pytest.raises(eg.CheckpointError, match=r"Call close\(\) on the first"):
        eg.EvoGO(BOUNDS, checkpoint=tmp_path / "run.evogo")
    first.close()
    eg.EvoGO(BOUNDS, checkpoint=tmp_path / "run.evogo").close()


def test_a_start_that_was_told_rounded_is_not_asked_for_again():
    optimizer = eg.EvoGO([(0, 1)], 2, x0=[np.pi / 4])
    optimizer.tell(optimizer.ask().round(3), [1, 2])
    assert np.pi / 4 not in optimizer.ask()
