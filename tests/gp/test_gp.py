"""GPflow's `predict_f` and `training_loss` are the truth for every quicker path."""

import numpy as np
import pytest
from pairs import training_data, with_gradient

from evogo_keras import EvoGOWarning
from evogo_keras.gp.covariance import Axes
from evogo_keras.gp.curve import fit_curve
from evogo_keras.gp.fitting import TO_CONVERGENCE
from evogo_keras.gp.layers import MetricMean
from evogo_keras.gp.local import paper_gp, trend_gp
from evogo_keras.gp.metric import MetricFitter
from evogo_keras.gp.model import gpflow, tf
from evogo_keras.gp.outcome import OutcomeFitter
from evogo_keras.gp.posterior import Posterior, stacked
from evogo_keras.layers.base import Layer
from evogo_keras.layers.precision import array_library, float64_allowed
from evogo_keras.models import CompositeModel, Generator
from evogo_keras.models.compiled import compile_function, gradient_of
from evogo_keras.run.costs import WARPS, Scale, root_distances
from evogo_keras.run.state import Frame
from evogo_keras.search.population.step import slopes
from evogo_keras.search.surrogates import GpSurrogate

pytestmark = pytest.mark.keras
DIM = 4
k = gpflow.kernels


def own_kernel(dim):
    periodless = k.RationalQuadratic(alpha=2.0, active_dims=[0, 2]) * k.Matern32(1.0, np.ones(dim))
    others = k.Linear() + k.Constant() + k.SquaredExponential(active_dims=[1]) + k.Matern12(0.1)
    return periodless + others + k.Exponential(0.1)


LOCAL = {
    "paper": lambda: paper_gp(DIM),
    "no trend": lambda: trend_gp(DIM, "none"),
    "diagonal": lambda: trend_gp(DIM, "diagonal"),
    "full": lambda: trend_gp(DIM, "full"),
    "own": lambda: paper_gp(DIM, own_kernel),
    "own with a trend": lambda: trend_gp(DIM, "full", own_kernel),
}
OUTCOMES = {
    "numbers": (Axes(DIM), None),
    "mixed": (Axes(2, (2,)), None),
    "choices": (Axes(0, (2, 2)), None),
    "own": (Axes(DIM), own_kernel),
}


def noisy_data(rng, count=50):
    points = rng.standard_normal((count, DIM))
    costs = np.sin(2 * points[:, 0]) + points[:, 1] * points[:, 2] + 0.3 * points[:, 3] ** 2
    return training_data(points, costs + 0.3 * rng.standard_normal(count))


def predicted(model, x):
    """GPflow's mean and covariance, and the gradients of the mean and of the deviation."""
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(inputs := tf.constant(x))
        mean, variance = model.predict_f(inputs)
        std = tf.sqrt(variance)
    gradients = (tape.gradient(moment, inputs).numpy() for moment in (mean, std))
    return mean.numpy()[:, 0], model.predict_f(x, full_cov=True)[1].numpy()[0], *gradients


def assert_the_loss_is_gpflows(fitter, constant=0.0):
    model = fitter.model
    solution = fitter.solve(np.concatenate([np.ravel(v) for v in model.trainable_variables]))
    with tf.GradientTape() as tape:
        loss = model.training_loss()
    gradient = np.concatenate([np.ravel(g) for g in tape.gradient(loss, model.trainable_variables)])
    constant += len(solution["alpha"]) * np.log(2 * np.pi) / 2
    assert float(solution["loss"]) + constant == pytest.approx(float(loss))
    np.testing.assert_allclose(solution["gradient"], gradient, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", LOCAL)
def test_a_local_gps_layer_is_gpflows(kind, rng):
    model, data = LOCAL[kind](), noisy_data(rng)
    surrogate = GpSurrogate(model, capacity=128, evaluations=3)  # with padding
    surrogate.fit(data, np.empty(0), rng)
    x = np.vstack([rng.standard_normal((8, DIM)), data.points[:2] + 0.01])
    mean, covariance, gradient, _ = predicted(model, x)
    std = np.sqrt(np.diag(covariance))

    layer, x = surrogate.layer, x.astype("float32")
    a, b = layer.uncertainty(x[:5]), layer.uncertainty(x[5:])
    np.testing.assert_allclose(layer(x), mean, atol=1e-3)
    np.testing.assert_allclose(np.r_[a["std"], b["std"]] ** 2, std**2, atol=1e-3)
    expected = (covariance / np.outer(std, std))[:5, 5:]
    np.testing.assert_allclose(layer.correlations(a, b), expected, atol=5e-3)
    found = compile_function(layer, lambda x: gradient_of(layer, x))(x)
    np.testing.assert_allclose(found, gradient, atol=5e-3)
    assert_the_loss_is_gpflows(surrogate.fitter)


@pytest.mark.parametrize("warps", [False, True])
def test_the_metric_gps_posterior_is_gpflows(warps, rng):
    data, fitter, x = (
        noisy_data(rng, 120),
        MetricFitter(DIM, warps, True),
        rng.normal(size=(6, DIM)),
    )
    frame = Frame(data.frame.origin, np.triu(np.ones((DIM, DIM))))
    fitter.fit(frame, data.points, data.costs, rng)
    gp, layer = fitter.model.frozen(), MetricMean(DIM, 128)
    mean, covariance, gradient, _ = predicted(fitter.model, np.c_[x, np.zeros((6, 3))])
    np.testing.assert_allclose(gp.mean(x)[:, 0], mean, atol=1e-8)
    np.testing.assert_allclose(gp.covariance_of_sums(x, np.eye(6)), covariance, atol=1e-8)
    np.testing.assert_allclose(slopes(gp, x), gradient[:, :DIM], atol=1e-8)
    layer.load(gp)
    found = compile_function(layer, lambda x: (layer(x), gradient_of(layer, x)))(x.astype("f4"))
    np.testing.assert_allclose(np.c_[*found], np.c_[mean, gradient[:, :DIM]], atol=5e-3)
    assert_the_loss_is_gpflows(fitter, constant=120 / 2)


@pytest.mark.parametrize("kind", OUTCOMES)
def test_an_outcomes_posterior_is_gpflows(kind, rng):
    fitter, cube, x = OutcomeFitter(*OUTCOMES[kind]), rng.random((40, DIM)), rng.random((6, DIM))
    values = np.exp(2 * cube[:, 0]) + cube[:, 1] * cube[:, 3] + 0.2 * rng.standard_normal(40)
    errors = np.where(cube[:, 2] > 0.5, 0.2, np.nan)
    outcome = fitter.fit(cube, values, Scale.about(values.min(), values), cube[0], errors)
    assert_the_loss_is_gpflows(fitter)
    mean, covariance, *gradients = predicted(outcome.model(*OUTCOMES[kind]), np.c_[x, 0 * x[:, :3]])
    gradients = [gradient[:, :DIM] for gradient in gradients]
    found, factor = outcome.posterior.joint(x)
    np.testing.assert_allclose(found[:, 0], mean, atol=1e-7)
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-6)

    def moments(given):
        gp = Posterior(outcome.posterior.kernel, given[1], array_library())
        slopes = [gradient_of(lambda x, i=i: gp.marginal(x)[i][1], given[0]) for i in (0, 1)]
        return [moment[1, :, 0] for moment in gp.marginal(given[0])[:2]] + slopes

    other = fitter.fit(cube[:9], -values[:9], Scale(0.0, 1.0), cube[0]).posterior
    with float64_allowed():
        found = compile_function(Layer(), moments)((x, stacked([other, outcome.posterior], 64)))
    for ours, theirs in zip(found, (mean, np.diag(covariance) ** 0.5, *gradients), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_a_curves_posterior_is_gpflows(rng):
    fitter, cube, x = OutcomeFitter(Axes(DIM)), rng.random((30, DIM)), rng.random((6, DIM))
    residuals = np.sin(cube @ rng.normal(size=(DIM, 5))) + 0.05 * rng.standard_normal((30, 5))
    curve = fit_curve(fitter, cube, residuals, cube[0])
    assert_the_loss_is_gpflows(fitter, constant=4 * 30 * np.log(2 * np.pi) / 2)
    mean, variance = curve.model(Axes(DIM), None).predict_f(np.c_[x, 0 * x[:, :3]])
    found, std, _ = curve.posterior.marginal(x)
    np.testing.assert_allclose((found - found[0])[:, :5], mean - mean[0], atol=1e-7)
    np.testing.assert_allclose(std[:, 0] ** 2, variance[:, 0], atol=1e-7)
    np.testing.assert_allclose(curve.posterior.mean(cube) @ curve.basis, residuals, atol=0.2)


def test_a_noise_free_quadratic_survives_single_precision(rng):
    def quadratic(x):
        return np.sum((x @ np.triu(np.ones((DIM, DIM))) - 1) ** 2, axis=1)

    points, x = rng.standard_normal((60, DIM)), rng.standard_normal((20, DIM))
    data = training_data(points, quadratic(points))
    process = GpSurrogate(trend_gp(DIM, "full"), 120, evaluations=40)
    assert process.fit(data, np.empty(0), rng).reliability > 0.9999
    expected = (quadratic(x) - data.costs.mean()) / data.costs.std()
    np.testing.assert_allclose(process.layer(x.astype("float32")), expected, atol=2e-3)


def test_the_warp_that_makes_the_costs_quadratic_is_chosen(rng):
    points = np.vstack([np.zeros(DIM), rng.standard_normal((79, DIM))])
    data = training_data(points, np.sum(points**2 * [1, 2, 3, 4], axis=1) ** 2)
    fit = GpSurrogate(trend_gp(DIM, "full"), 160, TO_CONVERGENCE, WARPS).fit(data, np.empty(0), rng)
    np.testing.assert_array_equal(fit.targets, root_distances(data.costs))


def test_the_gradient_is_finite_on_a_training_point(rng):
    process, data = GpSurrogate(paper_gp(DIM), 50, evaluations=3), noisy_data(rng)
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

    process = GpSurrogate(paper_gp(DIM, indefinite), 50, TO_CONVERGENCE)
    with pytest.warns(EvoGOWarning, match="GP fit failed"):
        assert process.fit(noisy_data(rng), np.empty(0), rng).reliability == 0
    x = rng.random((3, DIM), "float32")
    assert not np.any(process.layer(x))
    assert np.isfinite(process.layer.uncertainty(x)["std"]).all()


def test_a_kernel_that_cannot_be_frozen_is_named():
    with pytest.raises(ValueError, match=r"Cosine kernel.*Matern52"):
        GpSurrogate(paper_gp(DIM, lambda dim: k.Cosine()), 10, 1)


def test_the_papers_gp_ends_at_least_as_likely_as_under_the_papers_adam(rng):
    surrogate = GpSurrogate(paper_gp(DIM), 100, TO_CONVERGENCE)
    fitted = surrogate.fit(noisy_data(rng, 100), np.empty(0), rng).hyperparameters
    model = surrogate.fitter
    values, mean, square, rate = model.default, 0, 0, 100 / 60_000
    for epoch in range(1, 1001):
        gradient = model.solve(values)["gradient"].numpy()
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        step = mean / (1 - 0.9**epoch) / (np.sqrt(square / (1 - 0.999**epoch)) + 1e-8)
        values = np.clip(values - rate * step, *model.bounds.T)
    assert model.solve(fitted)["loss"] <= model.solve(values)["loss"]
