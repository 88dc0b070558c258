"""The terms of the composite loss, as means over all pairs of an inferior p and a superior q.

No pair is ever built. A term depends on one side alone, or splits into sums over each side, or is
the mean of one matrix. Squared norms are means over the dimensions.
"""

from typing import NamedTuple

import keras
from keras import ops

from evogo_keras.runtime.backend import Tensor

#: One side of a batch: its "points", and what is known of them beforehand.
Side = dict[str, Tensor]

_LEAST_VARIANCE = 1e-6  # of a difference of standardized values; float32 resolves no less


class Passes(NamedTuple):
    """A batch's way through the generators. Without γ′ the last three are None."""

    inferior: Side  # p
    superior: Side  # q
    forward: Tensor  # γ(p)
    backward: Tensor  # γ′(q)
    inferior_cycle: Tensor  # γ′(γ(p))
    superior_cycle: Tensor  # γ(γ′(q))


def run_generators(
    generator: keras.Model,
    inverse: keras.Model | None,
    inferior: Side,
    superior: Side,
    training: bool,
) -> Passes:
    p, q = inferior["points"], superior["points"]
    if inverse is None:
        return Passes(inferior, superior, generator(p, training=training), None, None, None)
    backward = inverse(q, training=training)
    both = generator(ops.concatenate([p, backward]), training=training)
    forward, superior_cycle = both[: ops.shape(p)[0]], both[ops.shape(p)[0] :]
    inferior_cycle = inverse(forward, training=training)
    return Passes(inferior, superior, forward, backward, inferior_cycle, superior_cycle)


def mean_pair_distance(a: Tensor, b: Tensor) -> Tensor:
    """The mean of ‖a - b‖² over all pairs: the distance to b's mean, plus b's variance."""
    centre = ops.mean(b, axis=0)
    return ops.mean(ops.square(a - centre)) + ops.mean(ops.square(b - centre))


def similarity(passes: Passes) -> Tensor:
    """Eq. 6: ‖γ(p) - q‖² + ‖γ′(q) - p‖²."""
    loss = mean_pair_distance(passes.forward, passes.superior["points"])
    if passes.backward is not None:
        loss += mean_pair_distance(passes.backward, passes.inferior["points"])
    return loss


def reconstruction(passes: Passes) -> Tensor:
    """Eq. 5: ‖γ′(γ(p)) - p‖² + ‖γ(γ′(q)) - q‖²."""
    inferior_error = passes.inferior_cycle - passes.inferior["points"]
    superior_error = passes.superior_cycle - passes.superior["points"]
    return ops.mean(ops.square(inferior_error)) + ops.mean(ops.square(superior_error))


def expectation(surrogate: keras.Layer, offspring: Tensor, inferior: Side) -> Tensor:
    """Eq. 11's first term: μ(γ(p)) - y_p. Where p has no value, the standardized mean, 0, does."""
    loss = ops.mean(surrogate(offspring))
    return loss - ops.mean(inferior["targets"]) if "targets" in inferior else loss


def std(surrogate: keras.Layer, offspring: Tensor) -> Tensor:
    """Eq. 11's second term: σ(γ(p))."""
    return ops.mean(surrogate.uncertainty(offspring)["std"])


def correlation(surrogate: keras.Layer, passes: Passes) -> Tensor:
    """Eq. 11's last two terms: ρ(γ′(γ(p)), q) + ρ(γ(γ′(q)), p)."""

    def mean_correlation(cycle: Tensor, fixed: Side) -> Tensor:
        known = _known(surrogate, fixed)
        return ops.mean(surrogate.correlations(surrogate.uncertainty(cycle), known))

    return mean_correlation(passes.inferior_cycle, passes.superior) + mean_correlation(
        passes.superior_cycle, passes.inferior
    )


def authors_terms(surrogate: keras.Layer, offspring: Tensor, passes: Passes) -> dict[str, Tensor]:
    """The optimization loss of the authors' program, all in the GP's differences f(a) - f(b).

    "expectation" and "std" are those of f(γ(p)) - f(q). "difference" wants each cycle's image to
    differ from the other side as much as its measured value did.
    """
    inferior, superior = (_known(surrogate, side) for side in (passes.inferior, passes.superior))

    def moments(points: Tensor, fixed: Side) -> tuple[Tensor, Tensor]:
        moved = surrogate.uncertainty(points)
        variance = moved["std"][:, None] ** 2 + fixed["std"] ** 2
        variance -= 2 * surrogate.covariances(moved, fixed)
        mean = surrogate(points)[:, None] - surrogate(fixed["points"])
        return mean, ops.maximum(variance, _LEAST_VARIANCE)

    def values(side: Side) -> Tensor:
        return side["targets"] if "targets" in side else surrogate(side["points"])

    def difference(cycle: Tensor, start: Side, fixed: Side) -> Tensor:
        mean, variance = moments(cycle, fixed)
        error = mean - (values(start)[:, None] - values(fixed))
        return ops.mean(variance * error**2 + ops.log(variance)) / 2  # they multiply, not divide

    mean, variance = moments(offspring, superior)
    return {
        "expectation": ops.mean(mean),
        "std": ops.mean(ops.sqrt(variance)),
        "difference": difference(passes.inferior_cycle, inferior, superior)
        + difference(passes.superior_cycle, superior, inferior),
    }


def _known(surrogate: keras.Layer, side: Side) -> Side:
    """The side with the GP's uncertainty at it, which a training computes beforehand."""
    return side if "std" in side else side | surrogate.uncertainty(side["points"])
