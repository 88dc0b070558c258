"""Algorithm 2: fit the surrogate, freeze it, and train the generators through it."""

import abc
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import keras
import numpy as np

from evogo_keras.config import Config
from evogo_keras.layers.base import assign
from evogo_keras.layers.coordinates import FrameLayer, Units
from evogo_keras.layers.perceptron import Perceptron
from evogo_keras.layers.serialization import fresh_copy
from evogo_keras.models.compiled import compile_function, in_chunks
from evogo_keras.models.composite import CompositeModel
from evogo_keras.models.loop import Callbacks, Dataset, TrainingLoop, remembered
from evogo_keras.models.stand_ins import ExactLayer
from evogo_keras.run.state import Losses
from evogo_keras.search import surrogates
from evogo_keras.search.method import Fit, Rng, Sample, TrainingData
from evogo_keras.space import Array, Space

_CHUNK_ROWS = 256  # compiled calls know one shape; this one wastes little on small batches
_MOST_RELIABLE = 1 - 1e-6  # keeps the odds of an exact fit finite
#: Divides λ. A diagonal model overshoots where variables interact, so it is trusted less.
_CAUTION = {"full": 0.1, "diagonal": 0.45}


def composite(
    config: Config, generator: keras.Model, surrogate: keras.Layer, **options: Any
) -> CompositeModel:
    names = ("criterion", "paired", "reconstruction_weight", "std_weight")
    settings = {name: getattr(config, name) for name in names}
    return CompositeModel(generator, surrogate, **settings, **options, name="evogo")


class Trainer(abc.ABC):
    """Owns a composite model and its compiled calls, which serve every generation.

    Args:
        objective: The space and the sign of the costs, if the surrogate is the objective itself.
        full_matrix: Whether γ rotates the population.
    """

    loop: TrainingLoop

    def __init__(
        self,
        config: Config,
        generator: keras.Model,
        frame: FrameLayer,
        capacity: int,
        objective: tuple[Space, float] | None,
        full_matrix: bool = False,
        **options: object,
    ) -> None:
        self.config, self.dim, self.full_matrix = config, frame.dim, full_matrix
        self.surrogate, self.frame = self._surrogate(capacity, objective), frame
        layer = self.surrogate.layer
        self.model = model = composite(config, generator, layer, frame=frame, **options)
        self._generators = [g for g in (model.generator, model.inverse) if g is not None]
        self._reset_generators = remembered([v for g in self._generators for v in g.variables])
        self._generate = compile_function(model, model.generate)
        self._mean = compile_function(model, lambda x: layer(x))
        self._uncertainty = compile_function(model, lambda x: layer.uncertainty(x))

    def fit_surrogate(self, data: Sample, warm_start: Array, rng: Rng) -> Fit:
        """Fit the surrogate, and freeze it in `model`."""
        self.frame.load(data.frame)
        fit = self.surrogate.fit(data, warm_start, rng)
        if self.model.surrogate is None:
            return fit
        return replace(fit, mean=lambda x: in_chunks(self._mean, x, _CHUNK_ROWS).astype(float))

    def train(
        self, data: TrainingData, fit: Fit, rng: Rng, callbacks: Callbacks, trust: float = 1.0
    ) -> Losses:
        """Train fresh generators by the model's `train_step`."""
        self._reset(data, rng)
        assign(self.model.optimization_weight, self._optimization_weight(fit, trust))
        return self.loop.run(self.sides(data, fit), rng, callbacks)

    def generate(self, inputs: Array) -> Array:
        """γ of points in local coordinates. An input stays as it is where γ is not finite."""
        outputs = in_chunks(self._generate, inputs, _CHUNK_ROWS).astype(float)
        return np.where(np.isfinite(outputs), outputs, inputs)

    def sides(self, data: TrainingData, fit: Fit) -> list[Dataset]:
        """Both sides of the pairs, with what training would otherwise compute at every step."""
        sides = [{"points": data.inferior}, {"points": data.superior}]
        if self.model.criterion in ("kg", "authors"):
            sides = [in_chunks(self._uncertainty, side["points"], _CHUNK_ROWS) for side in sides]
        for side, costs in zip(sides, (data.inferior_costs, data.superior_costs), strict=True):
            if costs is not None:
                side["targets"] = np.interp(costs, data.costs, fit.targets)
        return sides

    def export(self, space: Space) -> CompositeModel:
        """A copy of the model that works in the user's units, for the user to keep."""
        parts = {name: getattr(self.model, name) for name in ("generator", "surrogate", "frame")}
        copies = {name: fresh_copy(part) for name, part in parts.items() if part is not None}
        model = CompositeModel(**copies, units=Units.of(space), **self.model.options())
        model.set_weights(self.model.get_weights())
        return model

    @abc.abstractmethod
    def _gp(self, capacity: int) -> surrogates.Surrogate: ...

    def _surrogate(
        self, capacity: int, objective: tuple[Space, float] | None
    ) -> surrogates.Surrogate:
        if objective and callable(self.config.surrogate):
            frame, units = FrameLayer(self.dim, self.full_matrix), Units.of(objective[0])
            layer = ExactLayer(self.config.surrogate, frame, units, name="surrogate")
            return surrogates.ExactSurrogate(layer, objective[1])
        if self.config.surrogate == "mlp":
            return surrogates.MlpSurrogate(self.dim, capacity)
        return self._gp(capacity) if self.config.surrogate == "gp" else surrogates.NoSurrogate()

    def _optimization_weight(self, fit: Fit, trust: float) -> float:
        """λ as configured, or else by trust: a surrogate that predicts well leads."""
        if self.config.optimization_weight is not None:
            return self.config.optimization_weight
        reliability = min(fit.reliability, _MOST_RELIABLE)
        odds = reliability / (1 - reliability)
        caution = _CAUTION["full" if self.full_matrix else "diagonal"]
        return float(2 * trust * odds * np.sqrt(len(fit.targets)) / (caution * self.dim))

    def _reset(self, data: TrainingData, rng: Rng) -> None:
        """γ and γ′ start afresh, from the same weights."""
        self._reset_generators()
        seed = rng.integers(2**63)
        for generator in self._generators:
            network = getattr(generator, "network", generator)
            if isinstance(network, Perceptron):
                network.reset(np.random.default_rng(seed))
        if self.model.criterion == "adversarial":
            self.model.discriminators.reset(rng)


def own_network(given: keras.Model | Callable[[int], keras.Model], dim: int) -> keras.Model:
    """A private copy of the user's generator."""
    network = given if isinstance(given, keras.layers.Layer) else given(dim)
    shape = tuple(network(np.zeros((2, dim), "float32")).shape)
    if shape != (2, dim):
        raise ValueError(
            f"The generator must map (n, {dim}) to (n, {dim}), and it gives "
            f"(n, {', '.join(map(str, shape[1:]))}). End it with Dense({dim})."
        )
    return fresh_copy(network)
