"""A generation by the pool: prepare GPs, train γ through them, generate many, choose few."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run import Run
from evogo_keras.run.archive import Origin
from evogo_keras.run.front import Standing
from evogo_keras.search.choose import share, worth
from evogo_keras.search.choose.repeats import with_repeats
from evogo_keras.search.generate.neighbours import neighbours
from evogo_keras.search.prepare import beliefs as preparation
from evogo_keras.search.prepare.beliefs import Beliefs
from evogo_keras.search.values import Batch, Moves, Rng
from evogo_keras.space import Array
from evogo_keras.space.design import rows_around, uniform_rows

if TYPE_CHECKING:
    from evogo_keras.search.train.pool_trainer import PoolTrainer

LINES = 96  # γ's offspring
_UNIFORM, _NEIGHBOURS = 500, 1500  # rows that marginal draws sift
_SHORTLIST = 150  # of those; joint draws cost the cube of the pool
_MOST_JOINT = 200  # points that are chosen together, and pending ones that count
_MOST_LOOKS = 2  # around the chosen points; a front's gaps are worth a second
_STEP_SHARE = 0.6  # of `train_steps`, for the network and again for the corrections


@dataclass(frozen=True)
class Generation:
    """What follows from the first `known` values, whatever is asked for."""

    known: int
    standing: Standing
    beliefs: Beliefs | None = None
    rows: Array | None = None
    moves: Moves | None = None


class Pool:
    """It has no state of its own: all is a function of the seed and the archive."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._generation: Generation | None = None
        self._borrowed: dict[Any, tuple[Any, Callable[[], object]]] = {}

    def batch(self, count: int, taken: Array, rng: Rng) -> Batch:
        """Up to `count` rows, which add most to the best known, the pending and the `taken`."""
        beliefs = self.prepare().hopeful()
        if (rows := self._now().rows) is None:
            rows, moves = self.generate(beliefs, self.rng("pool"))
            self._generation = replace(self._now(), rows=rows, moves=moves)
        rows = self.choose(beliefs, rows, count, taken, rng)
        gp = self.prepare().gps[0]
        predicted = self.run.sign * gp.values(gp.marginal(self.run.space.encode(rows))[0])
        return Batch(rows, np.full(len(rows), Origin.CHOSEN), predicted, self._now().moves)

    def prepare(self) -> Beliefs:
        """Fit a GP to each outcome, and freeze it."""
        from evogo_keras.surrogates.outcome_process import OutcomeProcess

        if not self.is_ready:
            raise RuntimeError(
                f"There is no model yet. Tell at least {preparation.LEAST_VALUES} values of each "
                "outcome."
            )
        now = self._now()
        if (beliefs := now.beliefs) is None:
            process = self._lent(OutcomeProcess)
            beliefs = preparation.fitted(self.run, now.standing, process, self.rng("fit"))
            self._generation = replace(now, beliefs=beliefs)
        return beliefs

    def generate(self, beliefs: Beliefs, rng: Rng) -> tuple[Array, Moves | None]:
        """The pool: γ's offspring, before and after their corrections, and some other good rows."""
        region, space, config = self.run.region, self.run.space, self.run.config
        assert isinstance(config, AdaptiveConfig)
        if space.size <= share.WHOLE_GRID:
            return space.all_rows(), None
        near = self.near(beliefs, beliefs.elites, _NEIGHBOURS, rng)
        if config.spread:
            far = rows_around(region, beliefs.elites, config.spread, _UNIFORM, rng)
        else:
            far = uniform_rows(region, _UNIFORM, rng)
        wide = np.vstack([far, near])
        rows = worth.promising(beliefs, self._unknown(wide), _SHORTLIST, rng)
        if config.pool == "neighbours" or not len(space.numeric):
            return rows, None
        from evogo_keras.search.generate import lines

        given, aims = lines.exploring(beliefs, region, rows, LINES, rng), lines.aims(beliefs)
        trainer = self.trainer(round((config.train_steps or 0) * _STEP_SHARE))
        trainer.reset(rng)
        stages = [True] if config.pool == "descended" else [False, True]
        trained = [trainer.train(given, aims, correcting) for correcting in stages]
        offspring = [region.repaired(space.decode(cube), rng) for cube, _ in trained]
        moves = Moves(trained[0][1], space.decode(given.parents), offspring[0])
        return np.vstack([rows, *offspring]), moves

    def choose(self, beliefs: Beliefs, rows: Array, count: int, taken: Array, rng: Rng) -> Array:
        """Choose, look around what was chosen, and choose again."""
        archive, together = self.run.archive, min(count, _MOST_JOINT)
        pending = np.vstack([archive.rows[archive.pending_ids()], taken])[-_MOST_JOINT:]
        rows = self._fresh(rows, taken)
        is_whole_grid = self.run.space.size <= share.WHOLE_GRID
        if is_whole_grid:
            rows = worth.promising(beliefs, rows, max(_SHORTLIST, 2 * count), rng)
        best, gains = worth.chosen(beliefs, rows[: 4 * _MOST_JOINT], pending, together, rng)
        offspring = rows[_SHORTLIST:]
        for _ in range(0 if is_whole_grid else min(beliefs.objectives, _MOST_LOOKS)):
            parents = np.vstack([best, beliefs.elites[:1]])
            near = self._fresh(self.near(beliefs, parents, _NEIGHBOURS + 3 * count, rng), taken)
            rows = worth.promising(beliefs, near, _SHORTLIST + 2 * count, rng)
            pool = np.vstack([best, rows[: _SHORTLIST + 2 * together], offspring])
            best, gains = worth.chosen(beliefs, self._fresh(pool, taken), pending, together, rng)
        others = self._fresh(rows, np.vstack([taken, best]))[: count - len(best)]
        return np.vstack([with_repeats(self.run, beliefs, best, gains), others])

    @property
    def standing(self) -> Standing:
        return self._now().standing

    @property
    def is_ready(self) -> bool:
        return self.run.space.dim > 0 and preparation.has_enough(self._now().standing)

    def trainer(self, steps: int) -> "PoolTrainer":
        from evogo_keras.search.train.pool_trainer import PoolTrainer

        return self._lent(PoolTrainer, len(self.run.goals.signs), LINES, steps)

    def rng(self, purpose: str) -> Rng:
        return np.random.default_rng([self._now().known, *purpose.encode(), self.run.seed])

    def release(self) -> None:
        while self._borrowed:
            self._borrowed.popitem()[1][1]()

    def _now(self) -> Generation:
        archive = self.run.archive
        if self._generation is None or self._generation.known != len(archive.arrivals):
            standing = self.run.standing(archive.finished_ids())
            self._generation = Generation(len(archive.arrivals), standing)
        return self._generation

    def near(self, beliefs: Beliefs, parents: Array, count: int, rng: Rng) -> Array:
        rows = neighbours(self.run.space, parents, beliefs.elites, count, rng)
        return self.run.region.repaired(rows, rng)

    def _unknown(self, rows: Array) -> Array:
        """The allowed rows, each once, that have no value. Pending ones stay: they may differ."""
        archive = self.run.archive
        wanted = archive.is_new(rows) | (archive.match_pending(rows) >= 0)
        return np.asarray(rows[wanted & self.run.region.allows(rows)])

    def _fresh(self, rows: Array, taken: Array) -> Array:
        is_new = self.run.archive.is_new(np.vstack([taken, rows]))[len(taken) :]
        return np.asarray(rows[is_new & self.run.region.allows(rows)])

    def _lent(self, kind: Callable[..., Any], *settings: int) -> Any:
        from evogo_keras.search.train.reuse import lent
        from evogo_keras.surrogates.outcome_kernel import Axes

        key = (kind, Axes.of(self.run.space), *settings)
        if key not in self._borrowed:
            self._borrowed[key] = lent(self, key, lambda: kind(*key[1:]))
        return self._borrowed[key][0]
