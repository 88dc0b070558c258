import numpy as np
import pytest
from pairs import training_data, with_gradient

from evogo_keras import EvoGOWarning
from evogo_keras.models import CompositeModel, Generator
from evogo_keras.run.costs import WARPS, root_distances
from evogo_keras.surrogates.gaussian_process import (
    GaussianProcess,
    paper_regression,
    trend_regression,
)
from evogo_keras.surrogates.regression import gpflow, tf

pytestmark = pytest.mark.keras
DIM = 4
k = gpflow.kernels


def own_kernel(dim):
    periodless = k.RationalQuadratic(alpha=2.0, active_dims=[0, 2]) * k.Matern32(1.0, np.ones(dim))
    others = k.Linear() + k.Constant() + k.SquaredExponential(active_dims=[1]) + k.Matern12(0.1)
    return periodless + others + k.Exponential(0.1)


REGRESSIONS = {
    "paper": lambda: paper_regression(DIM),
    "diagonal": lambda: trend_regression(DIM, "diagonal"),
    "full": lambda: trend_regression(DIM, "full"),
    "own": lambda: paper_regression(DIM, own_kernel),
}


def noisy_data(rng, count=50):
    points = rng.standard_normal((count, DIM))
    costs = np.sin(2 * points[:, 0]) + points[:, 1] * points[:, 2] + 0.3 * points[:, 3] ** 2
    return training_data(points, costs + 0.3 * rng.standard_normal(count))


@pytest.mark.parametrize("kind", REGRESSIONS)
def test_the_frozen_posterior_and_the_gradient_are_gpflows_own(kind, rng):
    model, data = REGRESSIONS[kind](), noisy_data(rng)
    process = GaussianProcess(model, capacity=128, evaluations=3)  # with padding
    process.fit(data, np.empty(0), rng)
    x = np.vstack([rng.standard_normal((8, DIM)), data.points[:2] + 0.01])
    mean, covariance = (np.squeeze(part) for part in model.predict_f(x, full_cov=True))
    std = np.sqrt(np.diag(covariance))

    layer, x = process.layer, x.astype("float32")
    a, b = layer.uncertainty(x[:5]), layer.uncertainty(x[5:])
    np.testing.assert_allclose(layer(x), mean, atol=1e-3)
    np.testing.assert_allclose(np.r_[a["std"], b["std"]] ** 2, std**2, atol=1e-3)
    expected = (covariance / np.outer(std, std))[:5, 5:]
    np.testing.assert_allclose(layer.correlations(a, b), expected, atol=5e-3)

    solution = model.solve(model.hyperparameters)
    with tf.GradientTape() as tape:
        loss = model.training_loss()
    gradient = np.concatenate([np.ravel(g) for g in tape.gradient(loss, model.trainable_variables)])
    assert float(solution["loss"]) + 25 * np.log(2 * np.pi) == pytest.approx(float(loss))
    np.testing.assert_allclose(solution["gradient"], gradient, rtol=1e-5, atol=1e-6)


def test_a_noise_free_quadratic_survives_single_precision(rng):
    def quadratic(x):
        return np.sum((x @ np.triu(np.ones((DIM, DIM))) - 1) ** 2, axis=1)

    points, x = rng.standard_normal((60, DIM)), rng.standard_normal((20, DIM))
    data = training_data(points, quadratic(points))
    process = GaussianProcess(trend_regression(DIM, "full"), 120, evaluations=40)
    assert process.fit(data, np.empty(0), rng).reliability > 0.9999
    expected = (quadratic(x) - data.costs.mean()) / data.costs.std()
    np.testing.assert_allclose(process.layer(x.astype("float32")), expected, atol=2e-3)


def test_the_warp_that_makes_the_costs_quadratic_is_chosen(rng):
    points = np.vstack([np.zeros(DIM), rng.standard_normal((79, DIM))])
    data = training_data(points, np.sum(points**2 * [1, 2, 3, 4], axis=1) ** 2)
    fit = GaussianProcess(trend_regression(DIM, "full"), 160, WARPS).fit(data, np.empty(0), rng)
    np.testing.assert_array_equal(fit.targets, root_distances(data.costs))


def test_the_gradient_is_finite_on_a_training_point(rng):
    process, data = GaussianProcess(paper_regression(DIM), 50, evaluations=3), noisy_data(rng)
    process.fit(data, np.empty(0), rng)
    model = CompositeModel(Generator(DIM, ()), process.layer)
    point = data.points[:1].astype("float32")

    def loss(p, q):
        x = p + 0 * model.generator(p) + 0 * model.inverse(q)
        return (process.layer(x) + process.layer.uncertainty(x)["std"])[0]

    assert np.isfinite(with_gradient(model, loss)(point, point)[1]).all()


def test_a_failed_fit_warns_and_predicts_nothing(rng):
    def indefinite(dim):
        kernel = k.Matern52()
        kernel.variance = gpflow.Parameter(-5.0, trainable=False)
        return kernel

    process = GaussianProcess(paper_regression(DIM, indefinite), 50)
    with pytest.warns(EvoGOWarning, match="GP fit failed"):
        assert process.fit(noisy_data(rng), np.empty(0), rng).reliability == 0
    x = rng.random((3, DIM), "float32")
    assert not np.any(process.layer(x))
    assert np.isfinite(process.layer.uncertainty(x)["std"]).all()


def test_a_kernel_that_cannot_be_frozen_is_named():
    with pytest.raises(ValueError, match=r"Cosine kernel.*Matern52"):
        GaussianProcess(paper_regression(DIM, lambda dim: k.Cosine()), 10)


def test_the_papers_gp_ends_at_least_as_likely_as_under_the_papers_adam(rng):
    model, data = paper_regression(DIM), noisy_data(rng, 100)
    fitted = GaussianProcess(model, 100).fit(data, np.empty(0), rng).hyperparameters
    values, mean, square, rate = model.default, 0, 0, 100 / 60_000
    for epoch in range(1, 1001):
        gradient = model.solve(values)["gradient"].numpy()
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        step = mean / (1 - 0.9**epoch) / (np.sqrt(square / (1 - 0.999**epoch)) + 1e-8)
        values = np.clip(values - rate * step, *model._limits.T)
    assert model.solve(fitted)["loss"] <= model.solve(values)["loss"]
