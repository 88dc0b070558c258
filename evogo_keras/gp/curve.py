"""The GP of an outcome that is a list. Its values share one kernel, and so one factorisation."""

from dataclasses import dataclass, replace

import numpy as np

from evogo_keras.gp.outcome import Outcome, OutcomeFitter
from evogo_keras.run.costs import Scale
from evogo_keras.space import Array

_COMPONENTS = 31  # principal ones; with one for what they leave, a fixed shape to compile for


@dataclass(frozen=True)
class Curve(Outcome):
    """Its posterior's mean is the residuals from the target, and its `moments` are their norm's.

    Attributes:
        basis: From the mean's columns to the residuals.
    """

    basis: Array

    def with_prior_mean(self, prior_mean: float) -> "Curve":
        return self


def fit_curve(fitter: OutcomeFitter, inputs: Array, residuals: Array, centre: Array) -> Curve:
    """A missing residual is NaN. It is filled in by what the other rows have in its place."""
    is_missing = np.isnan(residuals)
    usual = np.ma.masked_invalid(residuals).mean(axis=0).filled(0)
    filled, is_whole = np.where(is_missing, usual, residuals), ~is_missing.any(axis=0)
    if not is_whole.all():
        first = _fit(fitter, inputs, filled[:, is_whole] if is_whole.any() else filled, centre)
        precision = first.posterior.arrays["whitening"] @ first.posterior.arrays["whitening"].T
        for column in np.flatnonzero(~is_whole):
            gaps, known = is_missing[:, column], filled[:, column] - usual[column]
            filled[gaps, column] -= np.linalg.solve(
                precision[gaps][:, gaps], precision[gaps] @ known
            )
    return _fit(fitter, inputs, filled, centre)


def _fit(fitter: OutcomeFitter, inputs: Array, residuals: Array, centre: Array) -> Curve:
    middle = residuals.mean(axis=0)
    basis = np.linalg.svd(residuals - middle, full_matrices=False)[2][:_COMPONENTS]
    scores = (residuals - middle) @ basis.T
    scores = np.pad(scores, [(0, 0), (0, int(len(basis) == 1))])  # one column would be no curve
    gp = fitter.fit(inputs, scores, Scale(0.0, scores.std() or 1.0), centre, warps=False)

    gain, arrays = gp.scale.unit * gp.scale.width * gp.scale.scale, gp.posterior.arrays
    offsets = basis @ middle + gp.scale.values(np, arrays["constant"])
    rest, room = middle - basis @ middle @ basis, _COMPONENTS - len(basis)
    whitened = np.pad(arrays["residuals"][: len(basis)], [(0, room + 1), (0, 0)])
    constant = np.r_[offsets, np.zeros(room), np.linalg.norm(rest)] / gain
    own = {"residuals": whitened, "constant": constant, "shares": np.mean(whitened**2, axis=1)}
    basis = np.vstack([basis, np.zeros((room, len(rest))), rest / (np.linalg.norm(rest) or 1)])
    posterior, noise = replace(gp.posterior, arrays=arrays | own), (gp.noise, gp.noise_slopes)
    return Curve(posterior, Scale(0, gain, low=0), gp.targets, *noise, gp.state, gain * basis)
