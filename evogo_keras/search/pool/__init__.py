"""The method for small batches, constraints and several objectives: generate many, choose few.

It has no state of its own: all is a function of the seed and the archive.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run import Run
from evogo_keras.run.archive import Origin
from evogo_keras.search.batch import Batch, Moves, fresh, grid
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.plan import WHOLE_GRID
from evogo_keras.search.pool import acquisition
from evogo_keras.search.pool.parents import exploring, neighbours
from evogo_keras.space import Array
from evogo_keras.space.design import rows_around, uniform_rows

if TYPE_CHECKING:
    from evogo_keras.models.loop import Callbacks

_UNIFORM, _NEIGHBOURS = 500, 1500  # rows that marginal draws sift
_SHORTLIST = 150  # of those; joint draws cost the cube of the pool
_MOST_JOINT = 200  # points that are chosen together, and pending ones that count
_MOST_LOOKS = 2  # around the chosen points; a front's gaps are worth a second
_STEP_SHARE = 0.6  # of `train_steps`, for the network and again for the corrections


class Candidates(NamedTuple):
    rows: Array
    moves: Moves | None = None


def candidates(
    run: Run,
    outcomes: Outcomes,
    config: AdaptiveConfig,
    loans: Loans,
    callbacks: Callable[[], "Callbacks"],
) -> Candidates:
    """The pool: some good rows, and γ's offspring before and after their corrections."""
    region, space, archive = run.region, run.space, run.archive
    if space.size <= WHOLE_GRID:
        return Candidates(grid(region))
    outcomes, rng = outcomes.hopeful(), outcomes.evidence.rng("pool")
    near = neighbours(outcomes, outcomes.elites, _NEIGHBOURS, rng)
    if config.spread:
        far = rows_around(region, outcomes.elites, config.spread, _UNIFORM, rng)
    else:
        far = uniform_rows(region, _UNIFORM, rng)
    wide = np.vstack([far, near])
    is_pending = archive.match_pending(wide) >= 0  # those stay, since they may differ
    is_unknown = archive.is_new(wide) | is_pending
    rows = acquisition.promising(outcomes, wide[is_unknown & region.allows(wide)], _SHORTLIST, rng)
    if config.pool == "neighbours" or not region.movable(outcomes.elites)[:, space.numeric].any():
        return Candidates(rows)
    from evogo_keras.search.pool.training import PoolBatch, trainer_for

    given = exploring(outcomes, rows, rng)
    trainer = trainer_for(outcomes, round(config.train_steps * _STEP_SHARE), config, loans, rng)
    batch, stages = PoolBatch.of(given, outcomes), [1] if config.pool == "descended" else [0, 1]
    gates = (np.array(stage, "float32") for stage in stages)
    trained = [trainer.train(batch._replace(correcting=gate), callbacks()) for gate in gates]
    offspring = [region.repaired(space.decode(cube), rng) for cube, _ in trained]
    moves = Moves(trained[0][1], space.decode(given.parents), offspring[0])
    return Candidates(np.vstack([rows, *offspring]), moves)


def chosen(
    run: Run, fitted: Outcomes, pool: Candidates, count: int, taken: Array, rng: Rng
) -> Batch:
    """Up to `count` rows, which add most to the best known, the pending and the `taken`.

    Choose, look around what was chosen, and choose again.
    """
    archive, outcomes, together = run.archive, fitted.hopeful(), min(count, _MOST_JOINT)
    pending = np.vstack([archive.rows[archive.pending_ids()], taken])[-_MOST_JOINT:]
    rows, is_whole_grid = fresh(run, pool.rows, taken), run.space.size <= WHOLE_GRID
    if is_whole_grid:
        rows = acquisition.promising(outcomes, rows, max(_SHORTLIST, 2 * count), rng)
    best, gains = acquisition.greedy(outcomes, rows[: 4 * _MOST_JOINT], pending, together, rng)
    offspring = rows[_SHORTLIST:]
    for _ in range(0 if is_whole_grid else min(outcomes.objective_count, _MOST_LOOKS)):
        parents = np.vstack([best, outcomes.elites[:1]])
        near = fresh(run, neighbours(outcomes, parents, _NEIGHBOURS + 3 * count, rng), taken)
        rows = acquisition.promising(outcomes, near, _SHORTLIST + 2 * count, rng)
        again = fresh(run, np.vstack([best, rows[: _SHORTLIST + 2 * together], offspring]), taken)
        best, gains = acquisition.greedy(outcomes, again, pending, together, rng)
    others = fresh(run, rows, np.vstack([taken, best]))[: count - len(best)]
    rows = np.vstack([acquisition.with_repeats(run, outcomes, best, gains), others])
    if run.space.tolerances.any():  # an average is learnt from all that it is taken over
        errors = run.space.tolerances * rng.standard_normal(rows.shape)
        moved = run.region.repaired(run.space.snapped(rows + errors), rng)
        is_new = run.archive.is_new(np.vstack([taken, rows, moved]))[len(taken) + len(rows) :]
        is_moved = is_new & run.region.allows(moved) & (np.arange(len(rows)) % 3 > 0)
        rows = np.where(is_moved[:, None], moved, rows)
    return expected(fitted, rows, pool.moves)


def expected(outcomes: Outcomes, rows: Array, moves: Moves | None = None) -> Batch:
    """The rows as a batch, with the first objective that the GPs expect of each."""
    predicted = outcomes.objectives.scales.values(np, outcomes.means(rows))[0, :, 0]
    return Batch(rows, np.full(len(rows), Origin.CHOSEN), predicted, moves)
