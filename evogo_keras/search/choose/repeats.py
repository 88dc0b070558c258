"""When a finite space's row is worth measuring again: only once replicates have shown noise."""

import numpy as np
from scipy import stats

from evogo_keras.run import Run
from evogo_keras.run.archive import fingerprints
from evogo_keras.search.prepare.beliefs import Beliefs
from evogo_keras.space import Array


def with_repeats(run: Run, beliefs: Beliefs, rows: Array, gains: Array) -> Array:
    """The chosen rows, of which the last give way to repeats of elites that would gain more.

    A repeat gains by the chance that it changes which row is taken for the best: its knowledge
    gradient (Frazier et al. 2008).
    """
    if np.isinf(run.space.size) or not run.goals.is_plain or not _is_noisy(run):
        return rows
    elites, gp = np.unique(beliefs.elites, axis=0), beliefs.gps[0]
    elites = elites[(run.space.snapped(elites) == elites).all(axis=1) & run.region.allows(elites)]
    if len(elites) < 2:
        return rows
    mean, std = gp.marginal(run.space.encode(elites))
    lowest, second = np.sort(mean)[:2]
    shift = std**2 / np.sqrt(std**2 + gp.noise)  # of the mean, by one more measurement
    z = -np.where(mean == lowest, second - lowest, mean - lowest) / shift
    worth = shift * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    worth[run.archive.match_pending(elites) >= 0] = 0
    kept = np.argsort(-np.concatenate([gains, worth]), kind="stable")[: len(rows)]
    return np.asarray(np.vstack([rows, elites])[np.sort(kept)])


def _is_noisy(run: Run) -> bool:
    ids = run.archive.finished_ids()
    ids = ids[np.isfinite(run.archive.entries["value"][ids])]
    rows, values = run.archive.rows[ids], run.archive.entries["value"][ids]
    return len(set(fingerprints(np.column_stack([rows, values])))) > len(set(fingerprints(rows)))
