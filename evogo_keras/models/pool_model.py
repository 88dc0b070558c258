"""γ(parent, trade-off, optimism), trained through the frozen GPs of all the outcomes."""

from typing import Any, NamedTuple

import keras
import numpy as np
from keras import ops

from evogo_keras.layers.base import Tensor
from evogo_keras.layers.perceptron import Perceptron
from evogo_keras.layers.precision import array_library
from evogo_keras.models.generators import SMALL
from evogo_keras.models.train_steps import ModelWithTerms
from evogo_keras.surrogates.outcome_kernel import Axes, features
from evogo_keras.surrogates.outcome_posterior import Frozen

_CORRECTION_GAIN = 20.0  # at the network's rate, a correction crosses its reach in ten steps
_OUTSIDE_WEIGHT = 20.0  # on the squared distance beyond a line's reach
_CHEBYSHEV_WEIGHT = 3.0  # brings gaps, which span about 1, to the scale of a standardized value
_SUM_WEIGHT = 0.02  # of the plain sum, so that no objective is ever given up for nothing


class Lines(NamedTuple):
    """What each offspring is made from, a row for each."""

    parents: Tensor  # in the unit cube
    directions: Tensor  # w: a unit vector from the reference toward better objectives
    optimism: Tensor  # β: the deviations that are hoped for, in objectives and in limits
    reach: Tensor  # the longest step along an axis
    penalty: Tensor  # the weight of a broken constraint
    normals: Tensor  # of the inequalities on the inputs, at the parent
    slack: Tensor  # the parent's distance from each
    fixed: Tensor  # orthonormal directions that the equalities forbid


class Aims(NamedTuple):
    """What offspring are judged by. The GPs are stacked, and the objectives' come first."""

    gps: Frozen
    lows: Tensor  # the limits on each GP's warped value
    highs: Tensor
    offsets: Tensor  # an objective's gap below the reference is offset + factor * height
    factors: Tensor


class PoolBatch(NamedTuple):
    lines: Lines
    aims: Aims
    correcting: Tensor  # 0 trains the network; 1 holds it, and trains each line's own correction


@keras.saving.register_keras_serializable("evogo_keras")
class ConditionalGenerator(Perceptron):
    """From a parent and its conditions to a step in the numbers, in units of the reach."""

    def __init__(self, dim: int, numbers: int, objectives: int, **kwargs: Any) -> None:
        super().__init__([dim + objectives + 3, *SMALL, numbers], **kwargs)
        self.dim, self.numbers, self.objectives = dim, numbers, objectives

    def reset(self, rng: np.random.Generator) -> None:
        """An untrained γ leaves each parent where it is."""
        super().reset(rng)
        self.dense[-1].kernel.assign(np.zeros(self.dense[-1].kernel.shape, "float32"))

    def step(self, parents: Tensor, directions: Tensor, optimism: Tensor, reach: Tensor) -> Tensor:
        parts = [ops.cast(part, "float32") for part in (parents, directions, optimism, reach)]
        centred = [4 * parts[0] - 2, 4 * parts[1] - 2, parts[2], ops.log(parts[3]) + 1]
        return self(ops.concatenate(centred, axis=1))

    def get_config(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("dim", "numbers", "objectives", "name")}


class PoolModel(ModelWithTerms):
    """Its loss is a Chebyshev sum of mean - β std, plus an exact penalty on the constraints."""

    def __init__(self, axes: Axes, objectives: int, lines: int) -> None:
        super().__init__(name="pool", autocast=False)
        self.axes, self.objectives = axes, objectives
        self.generator = ConditionalGenerator(axes.dim, axes.numbers, objectives, name="generator")
        self.corrections = self.add_weight((lines, axes.numbers), "zeros", name="corrections")
        self.track(["loss", "expectation", "violation"])
        self.built = True

    def offspring(self, batch: PoolBatch) -> Tensor:
        return self._moved(batch)[0]

    def loss_terms(self, batch: PoolBatch, training: bool = False) -> dict[str, Tensor]:
        xp, lines, aims = array_library(), batch.lines, batch.aims
        cube, beyond_reach = self._moved(batch)
        feats = features(xp, self.axes, cube, aims.gps.centre[0])
        mean, std, _ = aims.gps.moments(xp, cube, feats)

        hoped = mean - lines.optimism[:, :1] * std
        expectation = hoped[0] if self.objectives == 1 else self._chebyshev(xp, hoped, batch)
        beyond = xp.maximum(mean - aims.highs, aims.lows - mean) - lines.optimism[:, 1:] * std
        crossed = xp.sum(lines.normals * (cube - lines.parents)[:, None], axis=2) - lines.slack
        violation = xp.sum(xp.maximum(beyond, 0), axis=0)
        violation += xp.sum(xp.maximum(crossed, 0), axis=1, keepdims=True)

        outside = _OUTSIDE_WEIGHT * xp.sum(beyond_reach**2 / lines.reach, axis=1, keepdims=True)
        loss = expectation + lines.penalty * violation + outside
        terms = {"loss": loss, "expectation": expectation, "violation": violation}
        return {name: ops.cast(xp.mean(term), "float32") for name, term in terms.items()}

    def _moved(self, batch: PoolBatch) -> tuple[Tensor, Tensor]:
        """The offspring, within the cube and the reach, and by how much that held them back."""
        xp, lines, gate = array_library(), batch.lines, batch.correcting
        step = self.generator.step(lines.parents, lines.directions, lines.optimism, lines.reach)
        step = (1 - gate) * step + gate * (
            ops.stop_gradient(step) + _CORRECTION_GAIN * self.corrections
        )
        step = lines.reach * xp.asarray(step, "float64")
        step -= xp.sum(lines.fixed * xp.sum(lines.fixed * step[:, None], 2, keepdims=True), axis=1)
        numbers = lines.parents[:, : self.axes.numbers]
        low, high = xp.maximum(-lines.reach, -numbers), xp.minimum(lines.reach, 1 - numbers)
        excess = step - ops.stop_gradient(xp.minimum(xp.maximum(step, low), high))
        # The gradient passes the clipping, so that a point can leave a face again.
        moved = numbers + (step - ops.stop_gradient(excess))
        return xp.concatenate([moved, lines.parents[:, self.axes.numbers :]], axis=1), excess

    def _chebyshev(self, xp: Any, hoped: Tensor, batch: PoolBatch) -> Tensor:
        aims, directions = batch.aims, xp.transpose(batch.lines.directions)[..., None]
        gaps = aims.offsets + aims.factors * aims.gps.heights(xp, hoped)[: self.objectives]
        worst = xp.max(gaps / directions, axis=0) * xp.min(directions, axis=0)
        return _CHEBYSHEV_WEIGHT * (worst + _SUM_WEIGHT * xp.sum(gaps, axis=0))
