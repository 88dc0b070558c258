import numpy as np
import pytest
from scipy import stats
from scipy.spatial import distance

import evogo_keras as eg
from evogo_keras import baselines
from evogo_keras.baselines import CampaignTrial, Trial
from evogo_keras.problems import Problem
from evogo_keras.problems.campaigns import CAMPAIGNS


class Ellipsoid(Problem):
    """What every one of these methods is known to solve. Its minimum of 0 is off-centre."""

    def __init__(self, dim=4):
        self.dim = dim

    def costs(self, points):
        return np.sum(np.arange(1, self.dim + 1) * (10 * (points - 0.23)) ** 2, axis=1)


@pytest.mark.parametrize(
    ("name", "budget", "limit"),
    [
        ("cross-entropy", 1500, 0.1),
        ("nelder-mead", 500, 1e-4),
        ("cma-es", 600, 1e-4),
        ("cma-es-batch", 1500, 1e-3),
        ("lq-cma-es", 60, 1e-4),
        ("genetic", 1500, 0.05),
        ("pso", 1500, 0.05),
        ("tpe", 200, 1),
        ("bogp", 40, 0.1),
        ("turbo", 200, 0.1),
        ("scbo", 200, 0.1),
        ("gpeme", 200, 0.1),
        ("sade-ss", 200, 0.01),
        ("sa-lseo-le", 300, 0.1),
    ],
)
def test_a_baseline_solves_an_ellipsoid_within_its_budget(name, budget, limit):
    trial = baselines.run(name, Trial(Ellipsoid(), budget, batch_size=50 if budget > 1000 else 10))
    assert len(trial.costs) == budget
    assert min(trial.costs) < limit  # random search gets about 2 from 1,500 points


@pytest.mark.parametrize("name", ["random", "cma-es", "genetic", "pso", "tpe", "sade-ss"])
def test_a_seed_repeats_a_baseline(name):
    first, again, other = (baselines.run(name, Trial(Ellipsoid(), 30, 10, s)) for s in (1, 1, 2))
    assert first.costs == again.costs != other.costs


@pytest.mark.parametrize(
    ("name", "expected"), [("cma-es-batch", 15.6), ("cma-es", 0.061), ("turbo", 8.6)]
)
def test_cma_es_and_turbo_come_near_their_known_figures_on_ackley(name, expected):
    def best(seed):
        problem = eg.problems.get("ackley", 10, seed, spread=0.4)
        return min(baselines.run(name, Trial(problem, 1000, 100, seed)).costs)

    median = np.median([best(seed) for seed in range(1 if name == "turbo" else 5)])
    assert median == pytest.approx(expected, rel=0.4, abs=0.1)


def test_a_warm_started_gp_recovers_from_a_fit_to_noise(rng):
    from evogo_keras.baselines.gp import RefittedGP, within_bounds

    points, fresh = rng.random((2, 40, 3))
    gp = RefittedGP(within_bounds(3))
    gp.fit(points, rng.standard_normal(40))
    for _ in range(5):  # one evaluation cannot move the hyperparameters
        gp.fit(points, 3 * points[:, 0] - 1.5, warm_evaluations=1)
    assert gp.predict(fresh)[0] == pytest.approx(3 * fresh[:, 0] - 1.5, abs=0.1)


def test_the_posterior_in_numpy_is_gpflows_and_has_its_gradients(rng):
    from evogo_keras.baselines.gp import RefittedGP, moments, with_priors

    points, fresh = rng.random((2, 30, 3))
    gp = RefittedGP(with_priors(3))
    gp.fit(points, np.sin(points @ [6, 2, 1]))
    mean, std, *gradients = moments(gp.model.frozen(), fresh)
    np.testing.assert_allclose([mean, std**2], gp.predict(fresh), atol=1e-8)
    for axis, step in enumerate(1e-5 * np.eye(3)):
        ahead, behind = (moments(gp.model.frozen(), fresh + way * step)[:2] for way in (1, -1))
        slopes = np.subtract(ahead, behind) / 2e-5
        np.testing.assert_allclose(np.array(gradients)[:, :, axis], slopes, atol=1e-5)


def test_bogp_finds_ackleys_funnel_from_its_rippled_plateau():
    def best(seed):
        trial = Trial(eg.problems.get("ackley", 5, seed), 100, 10, seed)
        return min(baselines.run("bogp", trial).costs)

    assert np.median([best(seed) for seed in (0, 2, 3)]) < 7  # random search gets about 18


def test_sa_lseo_le_does_not_stall_among_many_variables():
    trial = baselines.run("sa-lseo-le", Trial(eg.problems.get("rastrigin", 300), 800, 100))
    assert trial.curve()[-1] < 0.95 * trial.curve()[599]  # a stalled run gains under 1 %


def test_a_method_for_boxes_runs_on_a_campaign():
    problem = CAMPAIGNS["branin"][1]()
    trial = baselines.run("nelder-mead", CampaignTrial(problem, 150, 1))
    assert trial.costs[-1] == problem.regret(trial.outcomes) < 1e-3


def test_a_trust_region_follows_streaks():
    from evogo_keras.baselines.trust_regions import TrustRegion

    region, lengths = TrustRegion(failures_to_shrink=2), []
    for new_best in (5, 5, 5, 5, 5, 5, 9.999, 5, 10, 10):
        region.update(new_best, 10)
        lengths.append(region.length)
    assert lengths == [0.8, 0.8, *[1.6] * 7, 0.8]


def test_log_expected_improvement_holds_far_into_the_tail():
    from evogo_keras.baselines.bogp import log_h

    z = np.array([-5, -1.5, -1, 0, 3])
    np.testing.assert_allclose(log_h(z)[0], np.log(stats.norm.pdf(z) + z * stats.norm.cdf(z)))
    value, slope = log_h(np.array([-100.0]))
    assert (value[0], slope[0]) == pytest.approx((stats.norm.logpdf(100) - np.log(1e4), 100), 1e-3)


def test_the_sammon_map_keeps_distances(rng):
    from evogo_keras.baselines.gpeme import sammon_map

    points = np.tanh(rng.standard_normal((40, 3)) @ rng.standard_normal((3, 60)) / 2)
    assert np.corrcoef(distance.pdist(points), distance.pdist(sammon_map(points, 4)))[0, 1] > 0.99


def test_hyperband_uses_a_fidelity_or_says_that_it_has_none():
    class Graded(Ellipsoid):
        tried = 0

        def partial_reward(self, x, fidelity):
            self.tried += fidelity < 0.04
            return -self(x)

    graded = baselines.run("hyperband", Trial(Graded(), 100, 10))
    assert len(graded.costs) == 100
    assert graded.problem.tried > 150
    plain = baselines.run("hyperband", Trial(Ellipsoid(), 100, 10))
    assert plain.costs == baselines.run("random", Trial(Ellipsoid(), 100, 10)).costs
    assert "random search" in plain.notes["remark"]


def test_a_noisy_trial_is_scored_by_the_true_cost_of_what_looked_best():
    trial = baselines.run("random", Trial(Ellipsoid(), 300, 100, noise=0.5))
    assert trial.curve()[-1] == trial.costs[np.argmin(trial.seen)] > min(trial.costs)
    assert trial.batch_ends == [100, 200, 300]


@pytest.mark.parametrize("name", ["cma-es", "cma-es-batch", "cross-entropy"])
def test_a_spread_starts_a_baseline_around_the_centre(name):
    problem = eg.problems.get("levy", 10, spread=0.4)
    trial = Trial(problem, 10, 10, spread=1e-4)
    baselines.run(baselines.get(name), trial)
    assert trial.costs == pytest.approx([problem(np.full(10, 0.5))] * 10, rel=0.1)


@pytest.mark.parametrize("name", ["cma-es", "cma-es-batch", "cross-entropy"])
def test_the_last_evaluation_goes_to_the_mean(name):
    def costs(guesses):
        problem = eg.problems.get("rosenbrock", 40)
        return baselines.run(name, Trial(problem, 400, 100, guesses=guesses)).costs

    with_mean, without = costs(True), costs(False)
    assert with_mean[:-1] == without[:-1]
    assert with_mean[-1] < np.quantile(without[-10:], 0.2)


def test_cma_es_from_a_random_point_does_not_begin_at_the_centre():
    def first_cost(name):
        return baselines.run(name, Trial(eg.problems.get("levy", 200), 20, 20)).costs[0]

    assert first_cost("cma-es-random") > 1.5 * first_cost("cma-es")
