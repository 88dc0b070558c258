"""Small fitted GPs, and what GPflow predicts with them in float64.

`python -m evogo_keras.diagnostics.reference` writes the file that the package holds.
"""

import json
from pathlib import Path

import numpy as np

from evogo_keras.run.costs import standardized
from evogo_keras.run.state import Frame
from evogo_keras.search.values import TrainingData
from evogo_keras.space import Array
from evogo_keras.surrogates.outcome_kernel import Axes
from evogo_keras.surrogates.posterior import FrozenPosterior

#: For each GP, its arrays by name.
Reference = dict[str, dict[str, Array]]

DIM, _POINTS, _FEW_POINTS = 6, 200, 64
_FILE = Path(__file__).with_suffix(".npz")


def shipped() -> Reference:
    reference: Reference = {}
    with np.load(_FILE) as arrays:
        for key, array in arrays.items():
            gp, name = key.split("/")
            reference.setdefault(gp, {})[name] = array
    return reference


def frozen_layer(reference: Reference) -> FrozenPosterior:
    layer = FrozenPosterior.from_config(json.loads(str(reference["expected"]["config"])))
    layer.set_weights([reference["weights"][weight.name] for weight in layer.weights])
    return layer


def fitted() -> Reference:
    from evogo_keras.surrogates.gaussian_process import GaussianProcess, paper_regression
    from evogo_keras.surrogates.metric_process import MetricProcess
    from evogo_keras.surrogates.outcome_process import OutcomeProcess
    from evogo_keras.surrogates.regression import in_float64, tf

    rng = np.random.default_rng(0)
    points, probes = rng.random((2, _POINTS, DIM))
    costs = np.sum((points - 0.3) ** 2, axis=1)
    model = paper_regression(DIM)
    process = GaussianProcess(model, _POINTS)
    model.set_points(points)
    model.set_targets(standardized(costs))
    process.freeze(model.maximize_likelihood(model.default, 30)[0])
    with in_float64(), tf.GradientTape() as tape:
        tape.watch(x := tf.constant(probes))
        mean, variance = model.predict_f(x)
    expected = {
        "config": np.array(json.dumps(process.layer.get_config())),
        "probes": probes,
        "mean": mean.numpy()[:, 0],
        "deviation": np.sqrt(variance.numpy()[:, 0]),
        "gradient": tape.gradient(mean, x).numpy(),
    }

    best = np.argsort(costs)[:_FEW_POINTS]
    frame, metric = (
        Frame(np.full(DIM, 0.5), np.eye(DIM) / 4),
        MetricProcess(DIM, _FEW_POINTS, True, True),
    )
    local = frame.to_local(points[best])
    metric.fit(TrainingData(frame, local, costs[best], local, local, local), np.empty(0), rng)
    outcome = OutcomeProcess(Axes(DIM, ())).fit(points[best], costs[best], 0.0, frame.origin)
    return {
        "expected": expected,
        "weights": {weight.name: weight.numpy() for weight in process.layer.weights},
        "walk": metric.posterior._asdict(),
        "pool": outcome.frozen._asdict(),
    }


if __name__ == "__main__":
    flat = {f"{gp}/{name}": x for gp, arrays in fitted().items() for name, x in arrays.items()}
    np.savez_compressed(_FILE, **flat)
