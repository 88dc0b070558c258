"""The loss that makes each of γ's train steps a stride."""

from typing import NamedTuple

from keras import ops

from evogo_keras.layers.base import Tensor
from evogo_keras.models.affine import FreeAffine
from evogo_keras.models.stride import Course, stride, survey, xp
from evogo_keras.models.train_steps import ModelWithTerms
from evogo_keras.surrogates.metric_posterior import MetricPosterior


class WalkBatch(NamedTuple):
    gp: MetricPosterior
    cloud: Tensor  # inputs of mean 0 and covariance 1
    course: Course


class WalkModel(ModelWithTerms):
    """Its loss is half the squared distance from γ's weights to where a stride would take them.

    So a step of plain gradient descent at rate 1 is that stride.
    """

    def __init__(self, affine: FreeAffine) -> None:
        super().__init__(name="walk", autocast=False)
        self.affine = affine
        self.track(["loss", "expectation"])
        self.built = True

    def loss_terms(self, batch: WalkBatch, training: bool = False) -> dict[str, Tensor]:
        weights = [ops.convert_to_tensor(w) for w in (self.affine.shift, self.affine.shape)]
        centre, shape = (xp.asarray(ops.stop_gradient(w), "float64") for w in weights)
        ground = survey(batch.gp, centre, shape, batch.cloud, batch.course.smoothing)
        targets = stride(ground, batch.course, centre, shape)
        gaps = [w - ops.cast(target, "float32") for w, target in zip(weights, targets, strict=True)]
        expectation = xp.mean(batch.gp.mean(xp, centre + batch.cloud @ xp.transpose(shape)))
        return {
            "loss": sum(ops.sum(gap**2) for gap in gaps) / 2,
            "expectation": ops.cast(expectation, "float32"),
        }
