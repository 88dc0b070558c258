"""The Keras models: the generators, and the composite model with its loss and train steps."""

from evogo_keras.runtime import backend

backend.load_keras()

from keras.saving import load_model  # noqa: E402

from evogo_keras.gp.layers import FrozenPosterior  # noqa: E402
from evogo_keras.layers.policy import PolicyNetwork  # noqa: E402
from evogo_keras.models import stand_ins  # noqa: E402, F401  (registers its layers)
from evogo_keras.models.affine import AffineGenerator  # noqa: E402
from evogo_keras.models.batches import PairBatches  # noqa: E402
from evogo_keras.models.best_design import BestDesign  # noqa: E402
from evogo_keras.models.composite import CompositeModel  # noqa: E402
from evogo_keras.models.generators import Generator  # noqa: E402
from evogo_keras.models.pareto_set import ParetoSet  # noqa: E402

__all__ = [
    "AffineGenerator",
    "BestDesign",
    "CompositeModel",
    "FrozenPosterior",
    "Generator",
    "PairBatches",
    "ParetoSet",
    "PolicyNetwork",
    "load_model",
]
