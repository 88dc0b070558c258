"""Readings that the others contradict. The GP leaves them out, and the record keeps them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.run.costs import explained_variance
from evogo_keras.space import Array

if TYPE_CHECKING:
    from evogo_keras.gp.outcome import Outcome

_LEAST_ROWS = 12  # fewer have not earned the right to doubt one
_WORTH_A_FIT = 2.6  # deviations, under a fit that the reading itself has bent
_CONTRADICTED = (
    4.0  # deviations, under a fit without it; there a prior chance of 2 % is the likelier
)
_LEAST_ERROR = 0.5  # of the other values' deviation; a smaller one is taken for noise
_EXPLAINED = 0.5  # the R² that the others must have, or else the reading may be a discovery
_ROUNDS, _SHARE = 3, 0.015  # of fits, and of the rows that each may leave out


def without_outliers(
    fit: Callable[[Array], "Outcome"], plain: "Outcome", inputs: Array, values: Array
) -> tuple["Outcome", Array]:
    """A GP, and which rows it leaves out. `fit` takes the rows to keep, and `plain` has all."""
    found, gp, is_kept = (plain, np.empty(0, int)), plain, np.ones(len(values), bool)
    for _ in range(_ROUNDS if len(values) >= _LEAST_ROWS else 0):
        rows = np.flatnonzero(is_kept)
        predicted = gp.scale.values(np, gp.targets - gp.posterior.left_out()[0])
        surprises = np.abs(gp.surprises) * _is_far(values[rows], predicted, values[rows])
        worst = np.argsort(-surprises)[: 1 + int(_SHARE * len(rows))]
        if not len(worst := worst[surprises[worst] > _WORTH_A_FIT]):
            break
        is_kept[rows[worst]] = False
        gp, odd = fit(np.flatnonzero(is_kept)), np.flatnonzero(~is_kept)
        mean, std = (moment[:, 0] for moment in gp.posterior.moments(inputs[odd]))
        deviations = gp.calibration * np.sqrt(std**2 + gp.noise_at(inputs[odd]))
        is_odd = np.abs(gp.scale.targets(np, values[odd]) - mean) > _CONTRADICTED * deviations
        is_odd &= _is_far(values[odd], gp.scale.values(np, mean), values[is_kept])
        if is_odd.all() and explained_variance(gp.targets, gp.posterior.left_out()[0]) > _EXPLAINED:
            found = gp, odd
    return found


def _is_far(values: Array, predicted: Array, others: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.abs(values - predicted) > _LEAST_ERROR * np.std(others))
