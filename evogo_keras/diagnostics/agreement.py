"""Whether the frozen GP, compiled for this device, is GPflow's."""

import numpy as np

from evogo_keras.diagnostics.reference import Reference, frozen_layer
from evogo_keras.models.compiled import compile_function, device_of, gradient_of
from evogo_keras.run import costs
from evogo_keras.runtime.backend import Tensor

TOLERANCE = 0.005  # float32 stays well below this, and TF32 is far above
_TF32_BITS = 11


def errors(reference: Reference, rounded: bool = False) -> dict[str, float]:
    """The largest errors, for values of spread 1 in the unit cube.

    With the GP's arrays `rounded` as TF32 would round them, they have to exceed the tolerance.
    """
    layer, expected = frozen_layer(reference), reference["expected"]
    if rounded:
        layer.set_weights([costs.rounded(weight, _TF32_BITS) for weight in layer.get_weights()])

    def posterior(x: Tensor) -> dict[str, Tensor]:
        deviation = layer.uncertainty(x)["std"]
        return {"mean": layer(x), "deviation": deviation, "gradient": gradient_of(layer, x)}

    found = compile_function(layer, posterior)(expected["probes"].astype("float32"))
    return {name: float(np.abs(found[name] - expected[name]).max()) for name in found}


def devices_used(reference: Reference) -> dict[str, str]:
    """Where the frozen GP's arrays lie, and where its results do."""
    layer = frozen_layer(reference)
    result = layer(reference["expected"]["probes"])
    return {"weights": device_of(layer.alpha.value), "results": device_of(result)}
