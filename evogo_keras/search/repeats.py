"""Keeping luck out of a run's answer: finding out if there is noise, and repeating the best."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.run.archive import Origin
from evogo_keras.run.costs import explained_variance
from evogo_keras.run.evidence import LEAST_VALUES, Evidence
from evogo_keras.search import advice
from evogo_keras.search.objectives import FAILURE
from evogo_keras.space import Array

if TYPE_CHECKING:
    from evogo_keras.search.proposer import Proposer

_LEADERS = 3
_TRIES = 3  # of the repeat that looks for noise, since it may fail
_REPEATS = (6, 60)  # the fewest and the most in a last batch, but never more than half of it
_REPEATED_SHARE = 0.2
_EXACT = 0.999  # the R² from which a population's values count as exact
_EXPLAINED = 0.5  # the R² of a large batch, each point left out, below which it may be noise
_MOST_FITTED = 30  # dimensions; beyond, a repeat is cheaper than a GP of the whole space
_AUDIBLE = 1e-6  # the noise's variance, beside that of the standardized values
#: A GP has seen noise if it has such a variance, and leaves such a share of its points to it.
_SEEN = ((_AUDIBLE, 0.5), (3e-3, 0.25))
_LEAST_SEEN = 10  # points; any fewer look like noise


def wanted(search: "Proposer", count: int, batches_left: int) -> int:
    """How many of the next `count` points repeat others: one to find noise, and then some more."""
    is_due = batches_left <= 2 and not len(search.run.untried_starts())
    if not is_due or are_pending(search) or (evidence := _evidence(search)) is None:
        return 0
    if evidence.has_noise is None:
        return int(len(evidence.rows) >= _LEAST_SEEN and _is_worth_a_repeat(search, _SEEN))
    share = int(np.clip(_REPEATED_SHARE * count, *_REPEATS))
    return min(share, -(-count // 2)) * (evidence.has_noise and batches_left == 1)


def are_pending(search: "Proposer") -> bool:
    archive = search.run.archive
    return Origin.REPEAT in archive.entries["origin"][archive.pending_ids()]


def confirms(search: "Proposer", cost: float) -> bool | None:
    """Whether a measured `cost` is no luck. None if only a repeat can tell."""
    if (evidence := _evidence(search)) is None:
        archive = search.run.archive
        return len(archive.arrivals) >= LEAST_VALUES or not len(archive.pending_ids())
    if found := answer(search):
        goals = evidence.standing.goals
        ends = found.interval[goals.names[0]] if goals.named else found.interval
        return found.feasible and max(search.run.sign * end for end in ends) <= cost
    return None if may_be_luck(search) else True


def may_be_luck(search: "Proposer") -> bool:
    """Whether a run that is about to stop should first repeat its best point."""
    evidence = _evidence(search)
    is_unknown = evidence is not None and evidence.has_noise is None
    return is_unknown and _is_worth_a_repeat(search, [(_AUDIBLE, 0)])


def answer(search: "Proposer") -> advice.Recommendation | None:
    """The measured point that the model ranks best, where the best measured one would mislead."""
    evidence = _evidence(search)
    if evidence is None or not (evidence.has_noise or search.run.space.tolerances.any()):
        return None
    return advice.best_of(search.outcomes(), _measured(evidence))


def leaders(search: "Proposer", count: int) -> Array:
    evidence = Evidence.of(search.run)
    rows = _measured(evidence)
    if evidence.has_noise:
        rows = rows[advice.ranking(search.outcomes(), rows)[0]]
    return np.resize(rows[:_LEADERS], (count, rows.shape[1]))


def _evidence(search: "Proposer") -> Evidence | None:
    """None for a run that has no one best point, or no model that could rank it."""
    run = search.run
    if not run.config.has_pool or run.space.contexts or len(run.goals.signs) > 1:
        return None
    evidence = Evidence.of(run)
    return evidence if run.space.dim and evidence.is_enough and len(_measured(evidence)) else None


def _measured(evidence: Evidence) -> Array:
    """The results' rows, each once and the best measured first."""
    standing, ranking = evidence.standing, evidence.standing.ranking()[: advice.CANDIDATES]
    rows = evidence.rows[ranking[(standing.is_allowed & ~standing.failed)[ranking]]]
    return np.asarray(rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])])


def _is_worth_a_repeat(search: "Proposer", signs: Sequence[tuple[float, float]]) -> bool:
    run, origins = search.run, search.run.archive.entries["origin"]
    values = run.archive.entries["value"][
        (origins == Origin.REPEAT) & ~run.archive.entries["pending"]
    ]
    is_constant = len(np.unique(run.values(run.archive.finished_ids()))) == 1
    if np.isfinite(values).any() or len(values) >= _TRIES or is_constant:
        return False
    if Origin.CHOSEN in origins or not run.cursor.successor:
        gps = (fit.gp for name, fit in search.outcomes().fits.items() if name != FAILURE)
        return any(gp.noise > a and gp.noise_share > b for gp in gps for a, b in signs)
    is_exact = run.cursor.successor.reliability >= _EXACT
    if is_exact or run.space.dim > _MOST_FITTED:
        return not is_exact
    fit = next(iter(search.outcomes().fits.values()))
    latest = np.argsort(fit.rows)[-min(run.population_size, len(fit.rows) // 2) :]
    errors = fit.gp.posterior.left_out()[0][latest]
    return (
        fit.gp.noise > _AUDIBLE and explained_variance(fit.gp.targets[latest], errors) < _EXPLAINED
    )
