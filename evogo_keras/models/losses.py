"""The terms of the composite loss, as means over all pairs of an inferior p and a superior q.

No pair is ever built. A term depends on one side alone, or splits into sums over each side, or is
the mean of one matrix. Squared norms are means over the dimensions.
"""

from typing import Any, NamedTuple

from keras import ops

from evogo_keras.layers.base import Tensor

#: One side of a batch: its "points", and what is known of them beforehand.
Side = dict[str, Tensor]


class Passes(NamedTuple):
    """A batch's way through the generators. Without γ′ the last three are None."""

    inferior: Side  # p
    superior: Side  # q
    forward: Tensor  # γ(p)
    backward: Tensor  # γ′(q)
    inferior_cycle: Tensor  # γ′(γ(p))
    superior_cycle: Tensor  # γ(γ′(q))


def run_generators(
    generator: Any, inverse: Any, inferior: Side, superior: Side, training: bool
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


def expectation(surrogate: Any, offspring: Tensor, inferior: Side) -> Tensor:
    """Eq. 11's first term: μ(γ(p)) - y_p. Where p has no value, the standardized mean, 0, does."""
    loss = ops.mean(surrogate(offspring))
    return loss - ops.mean(inferior["targets"]) if "targets" in inferior else loss


def std(surrogate: Any, offspring: Tensor) -> Tensor:
    """Eq. 11's second term: σ(γ(p))."""
    return ops.mean(surrogate.uncertainty(offspring)["std"])


def correlation(surrogate: Any, passes: Passes) -> Tensor:
    """Eq. 11's last two terms: ρ(γ′(γ(p)), q) + ρ(γ(γ′(q)), p)."""

    def mean_correlation(cycle: Tensor, fixed: Side) -> Tensor:
        known = fixed if "std" in fixed else surrogate.uncertainty(fixed["points"])
        return ops.mean(surrogate.correlations(surrogate.uncertainty(cycle), known))

    return mean_correlation(passes.inferior_cycle, passes.superior) + mean_correlation(
        passes.superior_cycle, passes.inferior
    )
