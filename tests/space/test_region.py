"""Steps, levels, and constraints on the inputs."""

import numpy as np
import pytest

import evogo_keras as eg
from evogo_keras.space import Space
from evogo_keras.space.region import Region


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


def test_told_rows_are_counted_by_the_constraint_that_they_break():
    rules = ["0.2 <= x0 <= 0.8", "x0 + x1 <= 1", "x1 >= 0"]
    region = eg.EvoGO([(0, 1)] * 2, constraints=rules).run.region
    rows = np.array([[0.1, 0.1], [0.9, 0.9], [0.5, 0.5]])
    assert region.broken_by(rows) == {"'0.2 <= x0 <= 0.8'": 2, "'x0 + x1 <= 1'": 1}
    assert region.broken_by(rows[:0]) == {}


def region_of(space, *constraints):
    return Region.of(Space.of(space), list(constraints))


DECADES = [eg.Real(1e-6, 1e6, log=True)] * 3
HUGE = eg.Integer(0, 2**52)


@pytest.mark.parametrize(
    ("space", "rule", "holds"),
    [
        (DECADES, "x0 * x1 * x2 <= 1", lambda a, b, c: a * b * c <= 1),
        (DECADES, "x0 * x1 * x2 <= 1e-14", lambda a, b, c: a * b * c <= 1e-14),
        (DECADES, "x0 * x1 * x2 == 1", lambda a, b, c: abs(a * b * c - 1) < 1e-8),
        (DECADES, "x0 + x1 + x2 <= 1e-5", lambda a, b, c: a + b + c <= 1e-5),
        ([(0, 1e6)] * 2, "x0 * x1 == 1", lambda a, b: abs(a * b - 1) < 1e-8),
        ([(-1, 2)] * 2, "x0 * x1 == 0", lambda a, b: abs(a * b) < 1e-12),
        ([(1e9, 1e10), eg.Integer(0, 2**36)], "x0 <= x1", lambda x, n: x <= n),
        ([HUGE] * 2, "x0 < x1 <= 20", lambda a, b: (a < b) & (b <= 20)),
        ([HUGE] * 2, f"x0 + x1 == {2**52}", lambda a, b: a + b == 2**52),
        ([(-1, 2)], {"type": "EQ", "fun": lambda x: x[0] - 1}, lambda a: abs(a - 1) < 1e-8),
    ],
)
def test_a_constraint_holds_at_any_magnitude(space, rule, holds):
    x = first_batch([*space, (0, 1)], 60, rule)
    assert (len(x), holds(*x.T[:-1]).all()) == (60, True)


@pytest.mark.parametrize("kind", [{"type": "equal"}, {"type": None}, {}])
def test_an_unknown_type_of_scipys_is_refused(kind):
    with pytest.raises(ValueError, match='Give "eq" if'):
        first_batch([(0, 1)], 1, {"fun": sum, **kind})


@pytest.mark.parametrize("rule", ["x0 + x1 + x2 <= 0.2", "x0 + x1 + x2 == 1", "x1 + x2 <= 0.1"])
def test_each_decade_of_a_log_scale_is_sampled_under_a_tight_constraint(rule):
    x = first_batch([eg.Real(1e-6, 0.1, log=True), (0, 1), (0, 1)], 100, rule)
    assert np.histogram(np.log10(x[:, 0]), range(-6, 0))[0].min() >= 8


@pytest.mark.parametrize(
    "rule",
    [
        " + ".join(f"min(x{i}, 1)" for i in range(4)) + " <= 2",
        {"type": "ineq", "fun": lambda x: 2 - np.count_nonzero(x)},
    ],
)
def test_a_flat_constraint_fills_a_batch_with_every_pair_of_ingredients(rule):
    is_used = first_batch([eg.Integer(0, 1000)] * 4, 40, rule) > 0
    assert (len(is_used), is_used.sum(axis=1).max()) == (40, 2)
    assert len(np.unique(is_used[is_used.sum(axis=1) == 2], axis=0)) == 6


def test_a_long_chain_of_ordered_variables_is_filled_without_ties():
    x = first_batch([(0, 1)] * 50, 20, " <= ".join(f"x{i}" for i in range(50)))
    assert (len(x), np.diff(x).min() > 1e-12) == (20, True)


@pytest.mark.parametrize(
    ("limits", "beyond"), [([], [3, -2, -2]), (["3 * x0 <= 1", "7 * x1 <= 1"], [2, 2, 0])]
)
def test_rows_that_are_repaired_into_a_corner_are_one_row(limits, beyond, rng):
    region = region_of([(0, 1)] * 3, "x0 + x1 + x2 == 1", *limits)
    rows = region.repaired(np.clip(rng.normal(beyond, 1, (500, 3)), 0, 1), rng)
    assert region.allows(rows).all()
    assert len(np.unique(rows, axis=0)) == len(np.unique(rows.round(8), axis=0)) < 200


@pytest.mark.parametrize(
    ("rule", "row", "is_accepted"),
    [
        ("x0 + x1 + x2 == 100", [33.3, 33.3, 33.3], True),
        ("x0 + x1 + x2 == 100", [33, 33, 33], True),
        ("x0 + x1 + x2 == 100", [42.33, 51.83, 5.94], True),
        ("x0 + x1 + x2 == 100", [42.33, 51.83, 6.24], False),
        ("x0 + x1 + x2 == 100", [42.3312, 51.8312, 5.9376], False),
        ("x0 + x1 + x2 == 100", [50, 30, 20.5], False),
        ("x0 + x1 + x2 == 100", [50, 30, 22], False),
        ("x0 + x1 + x2 == 1", [0.3, 0.3, 0.3], False),
        ("x0 + x1 == 100", [33.3, 66.74, 1.23456789], True),
        ("x0 + x1 + x2 <= 100", [16.7, 16.7, 66.7], True),
        ("x0 + x1 + x2 <= 100", [42.33, 51.83, 5.94], False),
        ("x0 + x1 <= 1", [1, 1, 0], False),
        ("x0 * x1 <= 10", [3.16, 3.17, 0], True),
        ("x0 * x1 <= 10", [3.17, 3.17, 0], False),
        ("x0 < x1", [5.5, 5.5, 0], False),
    ],
)
def test_a_told_row_is_judged_by_its_digits(rule, row, is_accepted):
    optimizer = eg.EvoGO([(0, 100)] * 3, constraints=rule)
    optimizer.tell([row], [1])
    assert optimizer.result().success == is_accepted
    assert not optimizer.run.region.allows(np.array([row], float))[0]


@pytest.mark.parametrize("kind", [eg.Integer(0, 100), eg.Real(0, 100, step=1), eg.Levels([33, 34])])
def test_a_told_step_is_exact(kind):
    region = region_of([kind] * 3, "x0 + x1 + x2 <= 100")
    assert region.accepts(np.array([[34.0, 34, 33], [34, 33, 33]])).tolist() == [False, True]


@pytest.mark.parametrize("text", ["unit cost <= 3", "1 <= 2 * unit cost <= 3", "yield (%) >= 3"])
def test_an_outcome_with_a_space_in_its_name_is_told_of_backticks(text):
    with pytest.raises(ValueError, match="backticks"):
        eg.EvoGO([(0, 1)], objectives={"gain": "max"}, outcome_constraints=text)


def test_a_labs_blends_are_feasible_as_they_were_weighed():
    blends = np.array(  # sums of 99.89 to 100.1
        [[60.12, 31.9, 5.77, 2.1, 0], [90.1, 0.3, 7.99, 0.79, 0.89], [43.21, 50.95, 2.6, 3.04, 0.3]]
    )
    assert region_of([(0, 100)] * 5, "x0 + x1 + x2 + x3 + x4 == 100").accepts(blends).all()


def test_an_allowed_row_that_all_but_lies_in_a_corner_is_that_corner(rng):
    region = region_of([(0, 1)] * 3, "x0 + x1 + x2 == 1", "x1 <= 0.45")
    rows = np.array([[1, 3e-20, 0], [1 - 1e-8, 0, 1e-8], [0.55 + 1e-7, 0.45 - 1e-7, 0]])
    assert region.repaired(rows, rng).tolist() == [[1, 0, 0], [1, 0, 0], [0.55, 0.45, 0]]


def test_a_region_that_is_no_larger_than_a_corner_is_filled():
    x = first_batch([(0, 1e9)] * 2, 30, "x0 + x1 <= 100")
    assert (len(x), x.sum(axis=1).max() <= 100, x.std(axis=0).min() > 15) == (30, True, True)


def test_a_corner_leaves_a_variable_outside_the_constraints_as_it_is(rng):
    region = region_of([(0, 1), (0, 1), (0, 1e6)], "x0 + x1 == 1")
    rows = np.array([[1, 1e-19, 3.14159]])
    assert region.repaired(rows, rng).tolist() == [[1, 0, 3.14159]]
