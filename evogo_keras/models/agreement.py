"""A short check that the frozen GP, compiled for this device, is GPflow's."""

import numpy as np

from evogo_keras.models.compiled import compile_function
from evogo_keras.run.costs import standardized
from evogo_keras.surrogates.gaussian_process import GaussianProcess, paper_regression
from evogo_keras.surrogates.regression import in_float64

_POINTS, _DIM = 200, 6
TOLERANCE = 0.01  # float32 stays ten times below this, and TF32 is far above


def frozen_errors() -> tuple[float, float]:
    """The largest errors of the mean and of the deviation, for values of spread 1."""
    points, probes = np.random.default_rng(0).random((2, _POINTS, _DIM))
    model = paper_regression(_DIM)
    process = GaussianProcess(model, _POINTS)
    model.set_points(points)
    model.set_targets(standardized(np.sum((points - 0.3) ** 2, axis=1)))
    process.freeze(model.maximize_likelihood(model.default, 30)[0])
    layer = process.layer
    found = compile_function(layer, lambda x: (layer(x), layer.uncertainty(x)["std"]))(probes)
    with in_float64():
        mean, variance = (moment.numpy()[:, 0] for moment in model.predict_f(probes))
    return float(np.abs(found[0] - mean).max()), float(np.abs(found[1] - np.sqrt(variance)).max())
