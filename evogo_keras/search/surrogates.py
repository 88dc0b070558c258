"""Fitting the layer that the generators are trained through: a GP, or an ablation's stand-in."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import keras
import numpy as np
from keras import ops

from evogo_keras.errors import EvoGOWarning
from evogo_keras.gp.covariance import Quadratic
from evogo_keras.gp.layers import FrozenPosterior
from evogo_keras.layers.base import assign
from evogo_keras.models.loop import TrainingLoop, cosine_decay
from evogo_keras.models.stand_ins import ExactLayer, Regressor
from evogo_keras.models.train_steps import Logs, ModelWithTerms
from evogo_keras.run.costs import Warp, explained_variance, standardized
from evogo_keras.search.method import Fit, Rng, Sample
from evogo_keras.space import Array

if TYPE_CHECKING:
    from evogo_keras.gp.model import GaussianProcess

_MLP_HIDDEN = (128, 128)
_MLP_STEPS, _MLP_RATE, _MLP_BATCH = 1000, 3e-3, 128  # the paper gives none; these converge
_HELD_OUT = 0.1  # the share of the points that R² is measured on


class Surrogate(Protocol):
    """Owns a layer that maps local points of shape (n, d) to predicted targets of shape (n,)."""

    layer: keras.Layer  # or None

    def fit(self, data: Sample, warm_start: Array, rng: Rng) -> Fit: ...


class GpSurrogate:
    """Fits a GP to the warp of the costs that it ranks best, and freezes it.

    The hyperparameters are fitted in `evaluations` of the likelihood, on at most `fitted_points`
    of the points: a few of them need less data than the posterior does.
    """

    def __init__(
        self,
        model: "GaussianProcess",
        capacity: int,
        evaluations: int,
        warps: Sequence[Warp] = (standardized,),
        fitted_points: int | None = None,
        uncertain: bool = True,
    ) -> None:
        from evogo_keras.gp.fitting import Fitter

        self.model, self.fitter = model, Fitter(model)
        self.warps, self.evaluations, self.fitted_points = warps, evaluations, fitted_points
        kernel, arrays = model.kernel.frozen()
        shape = model.kernel.dim, capacity, kernel.tree, len(arrays["kernel_numbers"])
        trend = "full" if kernel.interactions else "diagonal"
        trend = trend if isinstance(kernel, Quadratic) else "none"
        self.layer = FrozenPosterior(*shape, trend, uncertain, name="surrogate")

    def fit(self, data: Sample, warm_start: Array, rng: Rng) -> Fit:
        """If the fit fails, warn and leave a surrogate that predicts nothing."""
        from evogo_keras.gp.local import fit_best_warp

        subset = np.sort(rng.permutation(len(data.points))[: self.fitted_points])
        targets = np.array([warp(data.costs) for warp in self.warps])
        try:
            warp, fitted = fit_best_warp(
                self.fitter, data.points[subset], targets[:, subset], warm_start, self.evaluations
            )
            self.model.observe(data.points, targets[warp])
            posterior = self.model.frozen()
        except np.linalg.LinAlgError as error:
            warnings.warn(
                f"The GP fit failed ({error}). This generation follows the superior points alone.",
                EvoGOWarning,
                stacklevel=2,
            )
            for weight in self.layer.weights:
                assign(weight, np.zeros(weight.shape))
            return Fit(standardized(data.costs), reliability=0.0)
        self.layer.load(posterior)
        return Fit(
            targets[warp], explained_variance(targets[warp], posterior.left_out()[0]), fitted
        )


class LeastSquares(ModelWithTerms):
    def __init__(self, dim: int) -> None:
        super().__init__()
        self.network = Regressor([dim, *_MLP_HIDDEN, 1])
        self.track(["loss"])
        self.built = True

    def loss_terms(self, batch: Logs, training: bool = False) -> Logs:
        return {"loss": ops.mean(ops.square(self.network(batch["points"]) - batch["targets"]))}


class MlpSurrogate:
    """EvoGO-MLP: regression without uncertainty."""

    def __init__(self, dim: int, capacity: int) -> None:
        self.layer = Regressor([dim, *_MLP_HIDDEN, 1], name="surrogate")
        self._student = LeastSquares(dim)
        adam = keras.optimizers.Adam(cosine_decay(_MLP_RATE, _MLP_STEPS), epsilon=1e-8)
        self._loop = TrainingLoop(self._student, adam, _MLP_STEPS, [(capacity, _MLP_BATCH)])

    def fit(self, data: Sample, warm_start: Array, rng: Rng) -> Fit:
        targets = standardized(data.costs)
        held_out, used = np.split(rng.permutation(len(targets)), [int(_HELD_OUT * len(targets))])
        self._student.network.reset(rng)
        self._loop.run([{"points": data.points[used], "targets": targets[used]}], rng)
        self.layer.set_weights(self._student.network.get_weights())
        if len(held_out) < 2:
            return Fit(targets, 0.0)
        errors = targets[held_out] - ops.convert_to_numpy(self.layer(data.points[held_out]))
        return Fit(targets, explained_variance(targets[held_out], errors))


@dataclass
class ExactSurrogate:
    """Real Eval: the objective itself, differentiable, in the surrogate's place."""

    layer: ExactLayer
    sign: float

    def fit(self, data: Sample, warm_start: Array, rng: Rng) -> Fit:
        self.layer.frame.load(data.frame)
        assign(self.layer.offset, self.sign * data.costs.mean())
        assign(self.layer.factor, self.sign / (data.costs.std() or 1.0))
        return Fit(standardized(data.costs), reliability=1.0)


class NoSurrogate:
    """No Surrogate and CycleGAN: nothing is fitted."""

    layer = None

    def fit(self, data: Sample, warm_start: Array, rng: Rng) -> Fit:
        return Fit(standardized(data.costs), reliability=0.0)
