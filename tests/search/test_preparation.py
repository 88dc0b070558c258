import numpy as np
import pytest

from evogo_keras import PaperConfig
from evogo_keras.run.archive import Evaluated
from evogo_keras.run.costs import without_failures
from evogo_keras.search.paper.data import prepare
from evogo_keras.space.sampling import antithetic_batches, latin_hypercube, orthogonal_normal


def evaluated(*generations):
    costs = np.concatenate(generations).astype(float)
    numbers = np.repeat(range(len(generations)), list(map(len, generations)))
    cube = np.column_stack([costs / 100, 0.5 - costs / 1000])
    return Evaluated(cube, costs, numbers, np.ones(len(costs)), *[np.arange(len(costs))] * 2)


@pytest.mark.parametrize(("factor", "window"), [(0, []), (0.3, [9.5]), (1, [9.5, 11])])
def test_elites_window_and_split(factor, window, rng):
    # The elites are 0 to 9, with a deviation of 2.87. 9.2 was never a parent.
    parents, offspring = [1, 3, 5, 7, 9, 9.5, 11, 20, 30, 40], [0, 2, 4, 6, 8, 9.2, 50, 60, 70, 80]
    config = PaperConfig(window_factor=factor, split_factor=0.2)
    data = prepare(evaluated(parents, offspring), config, 10, rng)
    assert data.costs.tolist() == [*range(10), *window]
    assert data.inferior_costs.tolist() == [*range(2, 10), *window]
    np.testing.assert_allclose(data.frame.to_cube(data.superior)[:, 0], [0, 0.01], atol=1e-12)
    np.testing.assert_allclose([data.points.min(axis=0), data.points.max(axis=0)], [[0, 0], [1, 1]])
    assert len(data.parents) == 10


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e50, 1e12, np.finfo(float).max])
def test_failures_and_penalties_become_a_little_worse_than_the_worst(bad):
    assert without_failures(np.array([3, bad, 0, 10, bad, 5])).tolist() == [3, 11, 0, 10, 11, 5]


def test_a_few_very_good_values_do_not_make_the_rest_penalties():
    costs = np.r_[1e-20 * np.arange(5), np.arange(1.0, 30)]
    np.testing.assert_array_equal(without_failures(costs), costs)


def test_samples_have_their_exact_structure(rng):
    strata = np.sort(np.floor(20 * latin_hypercube(20, 3, rng)), axis=0)
    np.testing.assert_array_equal(strata, np.tile(np.arange(20)[:, None], 3))
    batch = antithetic_batches(2, 12, 5, rng)[12:]
    np.testing.assert_allclose(np.cov(batch.T, bias=True), np.eye(5), atol=1e-12)
    draws = orthogonal_normal(4000, 4, rng)
    products = draws[4:8] @ draws[4:8].T
    np.testing.assert_allclose(products, np.diag(np.diag(products)), atol=1e-12)
    np.testing.assert_allclose([draws.mean(axis=0), draws.std(axis=0) - 1], 0, atol=0.06)
