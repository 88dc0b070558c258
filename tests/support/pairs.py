"""A composite model on a fitted GP, and the paper's loss taken literally, pair by pair."""

import keras
import numpy as np
from keras import ops

from evogo_keras.gp.local import paper_gp
from evogo_keras.models import CompositeModel, Generator
from evogo_keras.run.state import Frame
from evogo_keras.search.method import TrainingData
from evogo_keras.search.surrogates import GpSurrogate


def training_data(points, costs):
    order, dim = np.argsort(costs), points.shape[1]
    points, split = points[order], len(points) // 10
    frame = Frame(np.zeros(dim), np.ones(dim))
    return TrainingData(frame, points, costs[order], points, points[split:], points[:split])


def fitted_model(dim=3, count=40, hidden=(16, 16), **options):
    """The model, and its inferior and superior points."""
    rng = np.random.default_rng(0)
    points = rng.random((count, dim))
    data = training_data(points, np.sin(2 * points).sum(axis=1) + 0.1 * rng.standard_normal(count))
    process = GpSurrogate(paper_gp(dim), count, evaluations=10)
    process.fit(data, np.empty(0), rng)
    model = CompositeModel(Generator(dim, hidden, dropout=0), process.layer, **options)
    model.inverse.reset(rng)  # so that confusing γ with γ′ shows
    return model, data.inferior.astype("float32"), data.superior.astype("float32")


def cartesian_product(inferior, superior):
    return np.repeat(inferior, len(superior), axis=0), np.tile(superior, (len(inferior), 1))


def literal_loss(model, p, q):
    """Eq. 1 with λ₁ = 400, λ = 0.1 and λ₂ = 10, averaged over the rows of p and q as pairs."""
    forward, inverse, gp = model.generator, model.inverse, model.surrogate

    def norm(difference):
        return ops.mean(difference**2, axis=1)

    def correlation(a, b):
        a, b = gp.uncertainty(a), gp.uncertainty(b)
        distance = ops.sqrt(ops.sum(((a["points"] - b["points"]) * gp.kernel_numbers[2:]) ** 2, 1))
        prior = (1 + 5**0.5 * distance + 5 / 3 * distance**2) * ops.exp(-(5**0.5) * distance)
        covariance = gp.kernel_numbers[0] * prior - ops.sum(a["whitened"] * b["whitened"], axis=1)
        return covariance / (a["std"] * b["std"])

    p, q = ops.convert_to_tensor(p), ops.convert_to_tensor(q)
    better, worse = forward(p), inverse(q)
    p_again, q_again = inverse(better), forward(worse)
    generative = norm(better - q) + norm(worse - p) + 400 * (norm(p_again - p) + norm(q_again - q))
    spread = gp.uncertainty(better)["std"] + correlation(p_again, q) + correlation(q_again, p)
    return ops.mean(generative + 0.1 * (gp(better) + 10 * spread))


def with_gradient(model, loss, compiled=False):
    """Turn a function of two arrays into one that also gives the gradient, on either back end."""
    weights = model.trainable_variables
    if keras.backend.backend() == "jax":
        import jax

        def of_weights(values, p, q):
            with keras.StatelessScope(list(zip(weights, values, strict=True))):
                return loss(p, q)

        both = jax.value_and_grad(of_weights)
        both = jax.jit(both) if compiled else both

        def function(p, q):
            return both([weight.value for weight in weights], p, q)
    else:
        import tensorflow as tf

        def function(p, q):
            with tf.GradientTape() as tape:
                value = loss(p, q)
            return value, tape.gradient(value, weights)

        function = (
            tf.function(function, jit_compile=True, autograph=False) if compiled else function
        )

    def flattened(p, q):
        value, gradients = function(p, q)
        return float(value), np.concatenate([np.ravel(gradient) for gradient in gradients])

    return flattened
