"""Steps, levels, and constraints on the inputs."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evogo_keras as eg
from evogo_keras.space import expressions


def first_batch(space, count, *constraints):
    return eg.EvoGO(space, constraints=list(constraints)).ask(count)


def test_steps_are_exact_decimals_and_end_within_the_range():
    assert sorted(first_batch([eg.Real(0, 0.75, step=0.1)], 99)[:, 0]) == [i / 10 for i in range(8)]
    assert sorted(first_batch([eg.Integer(16, 250, step=16)], 99)[:, 0]) == [*range(16, 241, 16)]


def test_levels_lie_at_their_true_distances_and_keep_their_type():
    optimizer = eg.EvoGO({"heat": eg.Levels([120, 90, 100])})
    low, middle, high = optimizer.run.space.encode(np.array([[90.0], [100], [120]]))[:, 0]
    assert high - middle == pytest.approx(2 * (middle - low))
    assert sorted(repr(point["heat"]) for point in optimizer.ask()) == ["100", "120", "90"]


def test_a_told_value_that_misses_a_step_by_rounding_clears_its_pending_row():
    optimizer = eg.EvoGO([eg.Real(0.3, 0.4, step=0.1)])
    optimizer.ask()
    optimizer.tell([[0.1 + 0.2]], [1])
    assert optimizer.pending().tolist() == [[0.4]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: eg.Real(0, 1, step=0), "above 0"),
        (lambda: eg.Integer(0, 9, step=0.5), "must be whole"),
        (lambda: eg.Levels(["a"]), "Use Choice"),
        (lambda: eg.Levels([1, 1.0]), "listed twice"),
    ],
)
def test_a_bad_grid_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_first_batch_spreads_over_a_millionth_of_the_box():
    x = first_batch([(0, 1)] * 10, 200, " + ".join(f"x{i}" for i in range(10)) + " <= 1")
    assert (len(x), x.sum(axis=1).max() <= 1) == (200, True)  # a simplex of 1 / 10! of the box
    np.testing.assert_allclose(x.mean(axis=0), 1 / 11, atol=0.035)
    assert x.max(axis=0).min() > 0.35


def test_a_tiny_curved_region():
    x = first_batch([(0, 1)] * 3, 50, "(x0 - 0.2)**2 + (x1 - 0.9)**2 + x2**2 <= 0.008**2")
    assert np.linalg.norm(x - [0.2, 0.9, 0], axis=1).max() <= 0.008 + 1e-12
    assert np.ptp(x, axis=0).min() > 0.006


def test_whole_numbers_and_steps_meet_an_equality_exactly():
    space = [eg.Integer(0, 60, step=3), eg.Real(0, 80, step=2.5), eg.Levels([0, 7, 20, 31])]
    with eg.EvoGO(space, constraints="x0 + x1 + x2 == 100") as optimizer:
        every = optimizer.run.space.all_rows()
        assert sorted(optimizer.ask(500).tolist()) == sorted(every[every.sum(1) == 100].tolist())
        with pytest.raises(eg.SpaceExhausted):
            optimizer.ask()


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["a + b >= 1.5", "n > 1", "a <= 0.2"], "meets 'a \\+ b >= 1.5' and 'a <= 0.2' within"),
        (["2 * n == 7"], "No point meets '2 \\* n == 7'"),
        (["a * b > 2"], "No point was found"),
        (["salt <= 1"], "a Choice"),
        (["a + bb <= 1"], "bb"),
        (["a + b"], "<="),
        (["__import__('os').system('true') < 1"], "__import__"),
        (["(" * 200 + "a" + ")" * 200 + " < 1"], "40"),
        (["a + " * 30_000 + "b < 1"], "100,000 characters"),
        ([len], "must be a text"),
    ],
)
def test_a_constraint_that_cannot_hold_or_be_read_is_refused_at_once(constraints, message):
    space = {"a": (0, 1), "b": (0, 1), "n": eg.Integer(0, 9), "salt": eg.Choice(["x", "y"])}
    with pytest.raises(ValueError, match=message):
        eg.EvoGO(space, constraints=constraints)


def test_a_name_may_be_a_keyword_or_stand_in_backticks():
    batch = first_batch({"yield": (0, 1), "flow rate": (0, 1)}, 20, "0.5 < yield - `flow rate`")
    assert all(point["yield"] - point["flow rate"] > 0.5 for point in batch)


def joined(parts):
    binary = st.tuples(parts, st.sampled_from([" + ", "-", " * ", "/"]), parts).map("".join)
    wrappers = st.sampled_from(["({})", "-{}", "abs({})", "sin({})", "({})**2", "-({})**2"])
    return binary | st.builds(str.format, wrappers, parts)


@given(st.recursive(st.sampled_from(["a", "b", "2", "0.5", "1e1"]), joined, max_leaves=12))
def test_a_text_means_what_it_means_in_python(text):
    rows = np.array([[0.37, -1.9], [2.3, 0.71]])
    with np.errstate(all="ignore"), contextlib.suppress(ZeroDivisionError):
        expected = eval(text, {"sin": np.sin}, dict(zip("ab", rows.T, strict=True))) - rows[:, 0]
        if np.isfinite(expected).all():
            (comparison,), _ = expressions.parse(f"{text} <= a", ["a", "b"])
            np.testing.assert_allclose(comparison.excess.compute(rows), expected, atol=1e-9)
            if (linear := comparison.excess.linear) is not None:
                by_factors = rows @ [linear.get(0, 0), linear.get(1, 0)] + linear.get(-1, 0)
                np.testing.assert_allclose(by_factors, expected, atol=1e-9)


@given(st.text("ab10e.+-*/^()<=>`, ") | st.text())
def test_any_text_is_parsed_or_gets_a_value_error(text):
    with contextlib.suppress(ValueError):
        assert expressions.parse(text, ["a", "b"])[0]


def test_told_rows_are_counted_by_the_constraint_that_they_break():
    rules = ["0.2 <= x0 <= 0.8", "x0 + x1 <= 1", "x1 >= 0"]
    region = eg.EvoGO([(0, 1)] * 2, constraints=rules).run.region
    rows = np.array([[0.1, 0.1], [0.9, 0.9], [0.5, 0.5]])
    assert region.broken_by(rows) == {"'0.2 <= x0 <= 0.8'": 2, "'x0 + x1 <= 1'": 1}
    assert region.broken_by(rows[:0]) == {}
