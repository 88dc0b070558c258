import numpy as np
import pandas as pd
import pytest
from helpers import BATCH, BOUNDS, OPTIMUM, POPULATION, bowl, run, stepped
from hypothesis import given, settings
from hypothesis import strategies as st

import evogo_keras as eg


def test_ask_and_tell_is_minimize():
    np.testing.assert_array_equal(stepped(3).result().history.x, run(batches=3).history.x)


def test_the_order_and_the_parts_in_which_values_come_do_not_matter(rng):
    shuffled = eg.EvoGO(BOUNDS, BATCH)
    for _ in range(3):
        first, *others = rng.permutation(shuffled.ask())
        shuffled.tell(others, bowl(others))
        np.testing.assert_array_equal(shuffled.pending(), [first])
        shuffled.tell(first, bowl(first))
    np.testing.assert_array_equal(shuffled.ask(), stepped(3).ask())


def test_two_asks_come_from_one_generation():
    optimizer = stepped(1)
    first, second = optimizer.ask(500), optimizer.ask(500)
    assert len(np.unique(np.vstack([first, second]), axis=0)) == 1000
    np.testing.assert_allclose(first.std(axis=0), second.std(axis=0), rtol=0.25)


def test_asking_after_every_value_does_not_shrink_the_population_each_time():
    optimizer = stepped(1)
    spread = optimizer.ask(300).std(axis=0)
    for _ in range(8):
        point = optimizer.ask(1)
        optimizer.tell(point, bowl(point))
    np.testing.assert_allclose(optimizer.ask(300).std(axis=0), spread, rtol=0.4)


def test_a_better_region_that_the_user_tells_of_is_taken_up(rng):
    def two_bowls(x):
        return min(bowl(x), 500 * np.sum((x + 4) ** 2) - 100)

    optimizer, hints = stepped(5, fun=two_bowls), rng.normal(-4, 0.05, (BATCH, 3))
    assert optimizer.result().fun >= 0
    optimizer.tell(pd.DataFrame(hints), [two_bowls(x) for x in hints])
    np.testing.assert_allclose(np.median(optimizer.ask(), axis=0), -4, atol=0.1)


@pytest.mark.parametrize("name", ["ackley", "rosenbrock", "rastrigin", "levy"])
def test_a_warm_start_from_100_000_rows_needs_fewer_batches(name, rng):
    problem = eg.problems.get(name, 10, seed=8, spread=0.4)
    target = 0.01 * problem(rng.random((100, 10))).min()
    cold = eg.minimize(problem, problem.bounds, 1000, target=target, vectorized=True)
    with eg.EvoGO(problem.bounds) as warm:
        old = rng.random((100_000, 10))
        warm.tell(old, problem(old))
        assert warm.result().fun > target
        for _ in range(cold.nit - 1):
            batch = warm.ask()
            warm.tell(batch, problem(batch))
        assert warm.result().fun <= target
        assert warm.result().nfev == 100_000 + cold.nfev - 100


STEPS = st.tuples(st.sampled_from(["ask", "tell", "foreign", "fail", "reload"]), st.integers(1, 25))


@settings(max_examples=15)
@given(st.lists(STEPS, min_size=4, max_size=9))
def test_any_sequence_loses_nothing_and_reloading_changes_nothing(tmp_path_factory, steps):
    path, rng = tmp_path_factory.mktemp("runs") / "run.evogo", np.random.default_rng(0)
    kept, reloaded = eg.EvoGO(BOUNDS, BATCH), eg.EvoGO(BOUNDS, BATCH)
    asked, told = [], []
    for action, count in steps:
        if action == "ask":
            asked.extend(map(tuple, kept.ask(count)))
            assert list(map(tuple, reloaded.ask(count))) == asked[-count:]
        elif action == "reload":
            reloaded.save(path)
            reloaded = eg.EvoGO.load(path)
        else:
            is_foreign = action == "foreign"
            x = (
                rng.uniform(-5, 5, (count, 3))
                if is_foreign
                else rng.permutation(kept.pending())[:count]
            )
            told.extend(map(tuple, x))
            for optimizer in (kept, reloaded):
                optimizer.tell(x, bowl(x) + (np.nan if action == "fail" else 0))
    assert len(set(asked)) == len(asked)
    assert sorted(map(tuple, reloaded.result().history.x)) == sorted(told)
    assert set(map(tuple, reloaded.pending())) == set(asked) - set(told)
    pd.testing.assert_frame_equal(*(o.result().history.to_dataframe() for o in (kept, reloaded)))


def test_with_a_spread_the_first_batch_lies_around_the_start():
    space = {"a": (0, 100), "b": (0, 1), "c": eg.Choice(list("xyz"))}
    batch = eg.EvoGO(space, 2000, x0={"a": 30, "b": 0, "c": "y"}, spread=0.05).ask()
    a, b, c = (np.array([point[name] for point in batch]) for name in space)
    assert (a.mean(), a.std()) == pytest.approx((30, 5), abs=0.3)
    assert ((b == 0).sum(), b.max() < 0.25) == (1, True)
    assert 0.9 < (c == "y").mean() < 1
    with pytest.raises(ValueError, match="Give that as x0"):
        eg.EvoGO(space, spread=0.05)


def test_a_spread_finds_a_narrow_well_that_the_whole_box_hides():
    def well(x):
        return min(bowl(x), 2.0)

    def usual(**options):
        start = {"batches": 5, "x0": OPTIMUM + 0.3} | POPULATION | options
        return np.median([run(well, seed=seed, **start).fun for seed in range(3)])

    assert usual(spread=0.02) < 1e-3 < usual()
