"""The few directions along which the values mostly change, found among many variables.

The values are fitted as a polynomial of the points' projections, by variable projection
(Hokanson and Constantine 2018). A round of that costs no more than reading the points.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from evogo_keras.run.costs import rank_scores, standardized
from evogo_keras.space import Array

MOST_DIRECTIONS = 6
WORTH_FOLLOWING = 0.8  # an R² lower than a whole metric needs, since it is reckoned warily
_DEGREES = (4, 4, 4, 4, 3, 3)  # by the number of directions
_INDEPENDENT = 0.5  # of the points: they come in opposite pairs, which a bowl cannot tell apart
_MOST_FREEDOM = 0.85  # parameters for each independent point
_ROUNDS = 150
_PRESENT = (50, 300)  # the last points that may be one population
_WORTH_A_DIRECTION = 0.7  # each must cut the unexplained share to this
_LEAD = 2  # the rival leaves so many times as much unexplained
_EXACT = 1e-5  # an unexplained share at which Newton steps already narrow as far as they may


class Subspace(NamedTuple):
    directions: Array  # orthonormal columns
    reliability: float  # the R² of a function of them alone, corrected for the freedom of its fit


def least_points(dim: int) -> int:
    """As many as it takes to find one direction."""
    return int(np.ceil(_freedom(dim, 1) / _INDEPENDENT / _MOST_FREEDOM))


def find(points: Array, costs: Array, rival: float) -> Subspace | None:
    """Add one direction after another, for as long as each explains much of the rest.

    None, unless they explain far more than a `rival` model's R². A step from one batch to the next
    explains much too, so shares are of the variance of the last points, the present population.
    """
    count, dim = points.shape
    x, targets = points - points.mean(axis=0), standardized(costs)
    x = (x / (x.std() or 1.0)).astype("float32")
    variance = min(targets[-size:].var() for size in (*_PRESENT, count))
    directions, residuals, unexplained = np.empty((dim, 0)), targets, 1 - rival
    for rank in range(1, MOST_DIRECTIONS + 1):
        freedom = _freedom(dim, rank) / (_INDEPENDENT * count)
        if freedom > _MOST_FREEDOM or unexplained < _EXACT or variance == 0:
            break
        starts = [np.c_[directions, guess] for guess in _guesses(x, residuals, directions)]
        start = min(starts, key=lambda start: _misfit(start, x, targets)[0])
        found = _refined(start, x, targets)
        share, _, left = _misfit(found, x, targets)
        share /= variance * (1 - freedom) ** 2  # generalized cross-validation
        if not share < unexplained * _WORTH_A_DIRECTION:
            break
        directions, residuals, unexplained = found, left, share
    is_better = unexplained < min(1 - WORTH_FOLLOWING, (1 - rival) / _LEAD)
    return Subspace(directions, 1 - unexplained) if is_better else None


def _freedom(dim: int, rank: int) -> int:
    return dim * rank + len(_exponents(rank))


def _guesses(x: Array, residuals: Array, known: Array) -> list[Array]:
    """Beside the `known` directions: the steepest slope, and the largest curvature."""
    known, scores = known.astype(x.dtype), rank_scores(residuals).astype(x.dtype)
    x, last = x - x @ known @ known.T, x.shape[1] - 1
    curved = linalg.eigh((x.T * scores) @ x, subset_by_index=(last, last))[1][:, 0]
    steep = scores @ x
    return [curved, steep / (np.linalg.norm(steep) or 1.0)]


def _refined(start: Array, x: Array, targets: Array) -> Array:
    def log_misfit(flat: Array) -> tuple[float, Array]:
        share, gradient, _ = _misfit(flat.reshape(start.shape), x, targets)
        share += _EXACT / 100
        return np.log(share), gradient.ravel() / share

    options = {"maxfun": _ROUNDS, "maxiter": _ROUNDS, "ftol": 1e-4}
    flat = optimize.minimize(
        log_misfit, start.ravel(), jac=True, method="L-BFGS-B", options=options
    ).x
    return np.asarray(np.linalg.qr(flat.reshape(start.shape))[0])


def _misfit(directions: Array, x: Array, targets: Array) -> tuple[float, Array, Array]:
    """The best polynomial's mean squared error, its gradient by the directions, and the errors."""
    exponents = _exponents(directions.shape[1])
    projections = (x @ directions.astype(x.dtype)).T.astype(float)
    projections /= (sizes := projections.std(axis=1, keepdims=True) + 1e-12)
    powers = [np.vander(row, exponents.max() + 1, increasing=True).T for row in projections]

    def monomials(exponents: Array) -> Array:
        return np.asarray(np.prod([p[e] for p, e in zip(powers, exponents.T, strict=True)], axis=0))

    features = monomials(exponents)
    gram = features @ features.T
    weights = np.linalg.solve(gram + 1e-9 * len(targets) * np.eye(len(gram)), features @ targets)
    residuals = targets - weights @ features
    slopes = [
        (weights * (exponents @ unit)) @ monomials(np.maximum(exponents - unit, 0))
        for unit in np.eye(directions.shape[1], dtype=int)
    ]
    gradient = (
        -2 * ((residuals * slopes / sizes).astype(x.dtype) @ x).T.astype(float) / len(targets)
    )
    return float(np.mean(residuals**2)), gradient, residuals


@functools.cache
def _exponents(rank: int) -> Array:
    degree = _DEGREES[rank - 1]
    every = itertools.product(range(degree + 1), repeat=rank)
    return np.array([exponents for exponents in every if sum(exponents) <= degree])
