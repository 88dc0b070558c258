"""Whether another batch is worth it: its chance of a gain, by joint draws from the GPs."""

from typing import NamedTuple

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.checks import check_pool
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.space import Array
from evogo_keras.space.variables import is_number

_JOINT_DRAWS = 2000
#: A batch is chosen where the model is too hopeful. So its points share an error, with this mean
#: and this deviation, in their own deviations.
_DISAPPOINTMENT = (0.4, 0.7)
_MOST_FORESEEN = 500  # rows


class Outlook(NamedTuple):
    """The `probability` that a batch gains more than a stated amount, and its `expected` gain."""

    probability: float
    expected: float


def check_outlook(run: Run, gain: float) -> None:
    check_pool(run, "An outlook and least_gain")
    if len(run.goals.signs) > 1 or run.space.contexts:
        raise ValueError(
            "An outlook is for one objective and no context, where there is one best value to "
            "beat. Watch the hypervolume or the model instead."
        )
    if not (is_number(gain) and gain >= 0):
        raise ValueError(
            f"A gain is a number of at least 0 in the objective's units, not {gain!r}."
        )


def outlook(outcomes: Outcomes, rows: Array, gain: float) -> Outlook:
    """Over the best unsuspected reading; or under noise or a tolerance, the best true value."""
    evidence, standing = outcomes.evidence, outcomes.evidence.standing
    is_result = standing.feasible & np.isfinite(standing.costs[:, 0])
    if not len(results := np.flatnonzero(is_result & ~np.isin(evidence.ids, outcomes.suspects))):
        raise RuntimeError("There is no feasible result to gain on yet. Ask and tell a batch.")
    is_estimated = evidence.has_noise or outcomes.space.tolerances.any()
    known, rng = outcomes.settled if is_estimated else rows[:0], evidence.rng("outlook")
    rows = np.vstack([known, rows[np.argsort(outcomes.means(rows)[0, :, 0])[:_MOST_FORESEEN]]])
    if len(rows) == len(known):
        return Outlook(0.0, 0.0)
    means, errors = outcomes.joint_draws(rows, _JOINT_DRAWS, rng)
    if not is_estimated:
        errors += np.sqrt(outcomes.noises(outcomes.encoding(rows))) * rng.standard_normal(
            errors.shape
        )
    # What widens an interval is mostly bad surprises, which say nothing of a gain.
    draws = outcomes.derived(rows, means + np.minimum(outcomes.calibrations, 1) * errors)
    batch = draws[0, len(known) :]
    batch += batch.std(axis=1, keepdims=True) * rng.normal(*_DISAPPOINTMENT, _JOINT_DRAWS)
    sign = next(iter(standing.goals.signs.values()))
    costs = sign * outcomes.objectives.scales.values(np, draws)[0]
    best = costs[: len(known)].min(axis=0) if len(known) else standing.costs[results, 0].min()
    costs[outcomes.objectives.violation(np, draws) > 0] = np.inf
    gains = np.maximum(best - costs[len(known) :].min(axis=0), 0)
    return Outlook(float(np.mean(gains > gain)), float(gains.mean()))


def outlook_text(found: Outlook, gain: float, name: str, batch: str = "this batch") -> str:
    amount, share = f" by more than {gain:g}" if gain else "", found.probability
    chance = "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"
    return (
        f"The chance that {batch} improves {name}{amount} is {chance}, and its expected gain "
        f"is {found.expected:.2g}."
    )
