"""What a GPU or a user's settings could do to the GP, emulated."""

import re

import keras
import numpy as np
import pytest

from evogo_keras.diagnostics import reference
from evogo_keras.diagnostics.agreement import TOLERANCE, errors
from evogo_keras.gp.covariance import Axes
from evogo_keras.gp.layers import MetricMean
from evogo_keras.gp.local import trend_gp
from evogo_keras.gp.model import gpflow, tf
from evogo_keras.gp.outcome import OutcomeFitter
from evogo_keras.layers.precision import exact_ops
from evogo_keras.run.costs import Scale
from evogo_keras.search.surrogates import GpSurrogate


@pytest.mark.keras
def test_no_product_of_the_frozen_gp_or_its_gradient_is_open_to_tf32(monkeypatch):
    layer, x = GpSurrogate(trend_gp(3, "full"), 8, 1).layer, np.ones((5, 3), "float32")
    metric = MetricMean(3, 8)

    def everything(x):
        known = layer.uncertainty(x)
        return keras.ops.sum(layer(x) + metric(x) + known["std"] + layer.correlations(known, known))

    if keras.backend.backend() == "jax":
        import jax

        program, exact = (
            jax.jit(jax.value_and_grad(everything)).lower(x).as_text(),
            "HIGHEST, HIGHEST",
        )
        assert jax.config.jax_default_matmul_precision is None
    else:

        @tf.function(jit_compile=True, autograph=False)
        def with_gradient(x):
            value = everything(x)
            return value, tf.gradients(value, x)

        monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: ["a GPU"])
        program, exact = with_gradient.experimental_get_compiler_ir(tf.constant(x))("hlo"), "= f64["
        assert tf.config.experimental.tensor_float_32_execution_enabled()
    products = re.findall(r".*(?:dot_general| dot\().*", program)
    assert len(products) > 10
    assert [line for line in products if exact not in line] == []


def test_the_doctors_check_notices_tf32(monkeypatch):
    import jax

    def in_tf32(a, b):
        rounded = (jax.lax.reduce_precision(keras.ops.convert_to_tensor(x), 8, 10) for x in (a, b))
        return keras.ops.matmul(*rounded)

    if keras.backend.backend() != "jax":
        pytest.skip("the emulation is JAX's")
    monkeypatch.setattr(exact_ops, "matmul", in_tf32)
    assert min(errors(reference.shipped()).values()) > 3 * TOLERANCE


def test_gpflows_default_float_may_be_float32(rng):
    x = rng.random((20, 2))
    with gpflow.config.as_context(gpflow.config.Config(float=np.float32)):
        assert max(errors(reference.fitted()).values()) < TOLERANCE
        assert {v.dtype.name for v in trend_gp(2, "full").variables} == {"float64"}
        gp = OutcomeFitter(Axes(2, ())).fit(x, x.sum(axis=1), Scale(0.0, 1.0), x.mean(axis=0))
        assert gpflow.default_float() is np.float32
    np.testing.assert_allclose(
        gp.scale.values(np, gp.posterior.mean(x)).ravel(), x.sum(axis=1), atol=0.02
    )
