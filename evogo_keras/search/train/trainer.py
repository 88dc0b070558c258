"""Algorithm 2: fit the surrogate, freeze it, and train the generators through it."""

import abc
from typing import Any

import keras
import numpy as np

from evogo_keras.config import Config
from evogo_keras.layers.coordinates import FrameLayer, Units
from evogo_keras.layers.frozen import assign
from evogo_keras.layers.perceptron import Perceptron
from evogo_keras.layers.serialization import fresh_copy
from evogo_keras.models.compiled import compile_function, in_chunks
from evogo_keras.models.composite import CompositeModel
from evogo_keras.models.loop import Pool, TrainingLoop
from evogo_keras.search.train.mlp_fit import MlpSurrogate
from evogo_keras.search.values import Rng, TrainingData
from evogo_keras.space import Array, Space
from evogo_keras.surrogates import stand_ins
from evogo_keras.surrogates.base import Fit, Fitter

_CHUNK_ROWS = 256  # compiled calls know one shape; this one wastes little on small batches
_MOST_RELIABLE = 1 - 1e-6  # keeps the odds of an exact fit finite
#: Divides λ. A diagonal model overshoots where variables interact, so it is trusted less.
_CAUTION = {"full": 0.1, "diagonal": 0.45}


class Trainer(abc.ABC):
    """Owns a run's composite model and its compiled calls. Each preset has a subclass."""

    model: CompositeModel
    fitter: Fitter
    loop: TrainingLoop
    #: Whether a frame is a full matrix even though γ only scales each of its axes.
    is_turned = False

    def __init__(self, space: Space, config: Config, maximize: bool) -> None:
        self.config, self.dim = config, space.dim
        self._space, self._maximize = space, maximize

    def fit_surrogate(self, data: TrainingData, warm_start: Array, rng: Rng) -> Fit:
        """Fit the surrogate, and freeze it in `model`."""
        self.model.frame.load(data.frame)
        return self.fitter.fit(data, warm_start, rng)

    def train_generators(
        self, data: TrainingData, fit: Fit, optimization_weight: float, rng: Rng
    ) -> dict[str, Array]:
        """Train fresh generators by the model's `train_step`. Return each term, by epoch."""
        self._reset(data, rng)
        assign(self.model.optimization_weight, optimization_weight)
        return self.loop.run(self.pools(data, fit), rng)

    def optimization_weight(self, fit: Fit, trust: float = 1.0) -> float:
        """λ as configured, or else by trust: a surrogate that predicts well leads."""
        if self.config.optimization_weight is not None:
            return self.config.optimization_weight
        reliability = min(fit.reliability, _MOST_RELIABLE)
        odds = reliability / (1 - reliability)
        caution = _CAUTION["full" if self.full_matrix else "diagonal"]
        return float(2 * trust * odds * np.sqrt(len(fit.targets)) / (caution * self.dim))

    def generate(self, inputs: Array) -> Array:
        """γ of points in local coordinates. An input stays as it is where γ is not finite."""
        outputs = in_chunks(self._generate, inputs, _CHUNK_ROWS).astype(float)
        return np.where(np.isfinite(outputs), outputs, inputs)

    def predict_targets(self, points: Array) -> Array:
        """The surrogate's mean at points in local coordinates."""
        return np.asarray(in_chunks(self._predict, points, _CHUNK_ROWS), float)

    def predict_costs(self, points: Array, data: TrainingData, fit: Fit) -> Array:
        """The surrogate's mean at points in local coordinates, in the costs' own units."""
        if self.model.surrogate is None:
            return np.full(len(points), np.nan)
        targets = self.predict_targets(points)
        # Beyond the data, the warp is continued along the chord of its lower or upper tenth.
        known, costs = fit.targets, data.costs
        predicted = np.interp(targets, known, costs)
        inner = max(1, len(known) // 10)
        for end, other, beyond in ((0, inner, np.minimum), (-1, -1 - inner, np.maximum)):
            if known[end] != known[other]:
                with np.errstate(over="ignore", invalid="ignore"):
                    slope = (costs[end] - costs[other]) / (known[end] - known[other])
                    predicted += slope * beyond(targets - known[end], 0)
        return np.asarray(predicted)

    def pools(self, data: TrainingData, fit: Fit) -> list[Pool]:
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
    def _gaussian_process(self, capacity: int) -> Fitter: ...

    def _assemble(self, generator: Any, capacity: int, full_matrix: bool, **options: Any) -> None:
        """Build the surrogate and the composite model around a generator."""
        config, self.full_matrix = self.config, full_matrix
        self.fitter = self._fitter(capacity, full_matrix)
        self.model = model = CompositeModel(
            generator,
            self.fitter.layer,
            config.criterion,
            config.paired,
            config.reconstruction_weight,
            std_weight=config.std_weight,
            frame=FrameLayer(self.dim, full_matrix or self.is_turned, name="frame"),
            name="evogo",
            **options,
        )
        self._initial = [(v, v.numpy()) for g in self._generators() for v in g.variables]
        self._generate = compile_function(model, model.generate)
        self._predict = compile_function(model, lambda x: model.surrogate(x))
        self._uncertainty = compile_function(model, lambda x: model.surrogate.uncertainty(x))

    def _fitter(self, capacity: int, full_matrix: bool) -> Fitter:
        surrogate = self.config.surrogate
        if callable(surrogate):
            frame, units = FrameLayer(self.dim, full_matrix), Units.of(self._space)
            layer = stand_ins.ExactLayer(surrogate, frame, units, name="surrogate")
            return stand_ins.ExactSurrogate(layer, self._maximize)
        if surrogate == "mlp":
            return MlpSurrogate(self.dim, capacity)
        return stand_ins.NoSurrogate() if surrogate == "none" else self._gaussian_process(capacity)

    def _own_network(self) -> keras.Model:
        """A private copy of the user's generator."""
        given = self.config.generator
        network = given if isinstance(given, keras.layers.Layer) else given(self.dim)
        shape = tuple(network(np.zeros((2, self.dim), "float32")).shape)
        if shape != (2, self.dim):
            raise ValueError(
                f"The generator must map (n, {self.dim}) to (n, {self.dim}), and it gives "
                f"(n, {', '.join(map(str, shape[1:]))}). End it with Dense({self.dim})."
            )
        return fresh_copy(network)

    def _generators(self) -> list[keras.Model]:
        return [g for g in (self.model.generator, self.model.inverse) if g is not None]

    def _reset(self, data: TrainingData, rng: Rng) -> None:
        """γ and γ′ start afresh, from the same weights."""
        for variable, value in self._initial:
            variable.assign(value)
        seed = rng.integers(2**63)
        for generator in self._generators():
            network = getattr(generator, "network", generator)
            if isinstance(network, Perceptron):
                network.reset(np.random.default_rng(seed))
        if self.model.criterion == "adversarial":
            self.model.discriminators.reset(rng)
