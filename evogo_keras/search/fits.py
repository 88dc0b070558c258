"""From the evidence to one outcome's GP: of a number, of a list, or of failure."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evogo_keras.gp.outliers import without_outliers
from evogo_keras.run.costs import Scale, without_failures
from evogo_keras.run.evidence import Evidence
from evogo_keras.run.front import Standing
from evogo_keras.search.encoding import Encoding
from evogo_keras.search.objectives import FAILURE, finest_at
from evogo_keras.space import Array

if TYPE_CHECKING:
    from evogo_keras.gp.outcome import Outcome, OutcomeFitter

MOST_POINTS = 512  # of a GP; γ's training costs their square
_FOLLOWERS = 5  # points, after which the search no longer takes a suspect good reading on trust
_BROKEN = 0.15  # the prior odds that an option breaks every run
_SHARED_BLAME = 0.85  # the chance that a row would have failed anyway, if it has another such


class Fitted(NamedTuple):
    """A GP, and which of the evidence's rows it has and which it doubts.

    Attributes:
        hoping: The GP for choosing. It has the doubted rows too, while one may be a discovery.
    """

    gp: "Outcome"
    hoping: "Outcome"
    rows: Array
    doubted: Array


def columns_of(standing: Standing) -> dict[str, Array]:
    """For each GP, its values. A penalty is a failure."""
    goals, failed, columns = standing.goals, standing.failed, {}
    for name in goals.scalars:
        columns[name] = values = standing.outcomes[:, goals.names.index(name)]
        if sign := goals.signs.get(name):
            is_penalty = np.isfinite(values) & (without_failures(sign * values) != sign * values)
            columns[name], failed = np.where(is_penalty, np.nan, values), failed | is_penalty
    columns |= {FAILURE: np.where(failed, 1.0, -1.0)} if failed.any() else {}
    return columns | {name: goals.curves[name].residuals(v) for name, v in standing.curves.items()}


def fitted(
    evidence: Evidence,
    encoding: Encoding,
    fitter: "OutcomeFitter",
    name: str,
    values: Array,
    order: Array,
    centre: Array,
) -> Fitted:
    rows = order[np.isfinite(np.column_stack([values])[order]).any(axis=1)][:MOST_POINTS]
    inputs, values = encoding(evidence.rows[rows], evidence.sources[rows]), values[rows]
    if values.ndim > 1:
        from evogo_keras.gp.curve import fit_curve

        return Fitted(curve := fit_curve(fitter, inputs, values, centre), curve, rows, rows[:0])
    if name == FAILURE:
        from evogo_keras.gp.classifier import classified

        regression = fitter.fit(inputs, values, Scale(0.0, 1.0), centre, warps=False)
        return Fitted(signs := classified(regression, values), signs, rows, rows[:0])

    def fit(kept: Array) -> "Outcome":
        errors = evidence.errors[name][rows[kept]] if name in evidence.errors else None
        scale = finest_at(evidence.standing, name, values[kept])
        warps = not encoding.space.tolerances.any()  # an average is of the values themselves
        return fitter.fit(inputs[kept], values[kept], scale, centre, errors, warps)

    plain = fit(np.arange(len(rows)))
    gp, odd = without_outliers(fit, plain, inputs, values)
    is_possible = (plain.scale.low <= values[odd]) & (values[odd] <= plain.scale.high)
    is_news = (plain.surprises[odd] < 0) & (evidence.followers[rows[odd]] < _FOLLOWERS)
    is_trusted = name in evidence.standing.goals.signs and (is_possible & is_news).any()
    return Fitted(gp, plain if is_trusted else gp, np.delete(rows, odd), rows[odd])


def broken_options(evidence: Evidence, columns: list[int], rows: Array) -> Array:
    """The probability that one of a row's options, which has only failed so far, always does."""
    failed, risks = columns_of(evidence.standing)[FAILURE] > 0, np.zeros(len(rows))
    tried = evidence.rows[:, columns].T
    is_suspect = np.array([~np.isin(options, options[~failed]) for options in tried], bool)
    count = is_suspect.reshape(len(columns), len(failed)).sum(axis=0)
    usual = (failed[count == 0].sum() + 1) / (np.sum(count == 0) + 2)
    by_chance = np.where(count > 1, _SHARED_BLAME, usual)
    for column, options, suspects in zip(columns, tried, is_suspect, strict=True):
        for option in np.unique(options[suspects]):
            risk = _BROKEN / (_BROKEN + by_chance[options == option].prod())
            risks = np.maximum(risks, risk * (rows[:, column] == option))
    return risks
