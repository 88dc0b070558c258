"""Phase 2, model training: the generators, the composite model and its loss."""

from evogo_keras import backend

backend.load_keras()

from evogo_keras.models.affine import AffineGenerator  # noqa: E402
from evogo_keras.models.batches import PairBatches  # noqa: E402
from evogo_keras.models.composite import CompositeModel  # noqa: E402
from evogo_keras.models.generators import Generator  # noqa: E402
from evogo_keras.surrogates.posterior import FrozenPosterior  # noqa: E402

__all__ = ["AffineGenerator", "CompositeModel", "FrozenPosterior", "Generator", "PairBatches"]
