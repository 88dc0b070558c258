"""Small fitted GPs, and what GPflow predicts with them in float64.

`python -m evogo_keras.diagnostics.reference` writes the file that the package holds.
"""

import json
from pathlib import Path

import numpy as np

from evogo_keras.gp.covariance import Axes
from evogo_keras.gp.layers import FrozenPosterior
from evogo_keras.gp.posterior import stacked
from evogo_keras.run.costs import Scale
from evogo_keras.run.state import Frame
from evogo_keras.search.method import Sample
from evogo_keras.space import Array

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
    from evogo_keras.gp.local import paper_gp
    from evogo_keras.gp.model import in_float64, tf
    from evogo_keras.gp.outcome import OutcomeFitter
    from evogo_keras.search.surrogates import GpSurrogate

    rng = np.random.default_rng(0)
    points, probes = rng.random((2, _POINTS, DIM))
    costs = np.sum((points - 0.3) ** 2, axis=1)
    surrogate = GpSurrogate(model := paper_gp(DIM), _POINTS, evaluations=30)
    surrogate.fit(
        Sample(Frame(np.zeros(DIM), np.ones(DIM)), points, costs, points), np.empty(0), rng
    )
    with in_float64(), tf.GradientTape() as tape:
        tape.watch(x := tf.constant(probes))
        mean, variance = model.predict_f(x)
    few = slice(_FEW_POINTS)
    scale, centre = Scale.about(0.0, costs[few]), np.full(DIM, 0.5)
    outcome = OutcomeFitter(Axes(DIM)).fit(points[few], costs[few], scale, centre)
    expected = {
        "config": np.array(json.dumps(surrogate.layer.get_config())),
        "outcome_kernel": np.array(outcome.posterior.kernel.tree),
        "probes": probes,
        "mean": mean.numpy()[:, 0],
        "deviation": np.sqrt(variance.numpy()[:, 0]),
        "gradient": tape.gradient(mean, x).numpy(),
    }

    return {
        "expected": expected,
        "weights": {weight.name: weight.numpy() for weight in surrogate.layer.weights},
        "outcome": stacked([outcome.posterior], _FEW_POINTS),
    }


if __name__ == "__main__":
    flat = {f"{gp}/{name}": x for gp, arrays in fitted().items() for name, x in arrays.items()}
    np.savez_compressed(_FILE, **flat)
