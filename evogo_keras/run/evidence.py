"""The rows that teach the GPs. They are more than those that count as results."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evogo_keras.run import settings
from evogo_keras.run.archive import Aside, Origin, fingerprints
from evogo_keras.run.front import Standing
from evogo_keras.run.run import Run
from evogo_keras.space import Array
from evogo_keras.space.variables import is_number

LEAST_VALUES = 3  # of each outcome; two points say nothing of a length scale
_FARTHEST = 2.0  # in ranges, beyond a range's end
_ROUNDING = 1e-9  # of an outcome's spread; replicates that differ by less show no noise


@dataclass(frozen=True)
class Evidence:
    """A row may lie outside the ranges, and have an index beyond its choice's options.

    Attributes:
        standing: Only the rows that count as results are allowed in it.
        sources: For each row, 0 if it is the run's own, or else its place in `labels`, from 1.
        errors: For some outcomes, each row's standard error, or NaN.
        followers: For each row, how many were proposed by a model in later batches, and measured.
    """

    ids: Array
    rows: Array
    standing: Standing
    sources: Array
    labels: list[str]
    errors: dict[str, Array]
    followers: Array
    seed: int

    @classmethod
    def of(cls, run: Run) -> "Evidence":
        archive, space, ids = run.archive, run.space, run.archive.teaching_ids()
        is_aside, rows = archive.entries["aside"][ids] != Aside.NO, archive.rows[ids]
        labels = np.full(len(ids), "", object)
        if is_aside.any():
            rows[is_aside] = settings.rows_of(run, ids[is_aside])
            labels[is_aside] = archive.sources(ids[is_aside])
            is_fixed = space.low == space.high
            rows = np.where(is_fixed & (labels != "")[:, None], space.low, rows)
            with np.errstate(all="ignore"):
                is_near = (np.abs(space.scaled(rows) - 0.5) <= 0.5 + _FARTHEST).all(axis=1)
            # Only a source has an axis on which a fixed variable could differ.
            is_near &= ~((rows != space.low) & is_fixed).any(axis=1)
            is_near &= ~np.isnan(rows).any(axis=1)
            ids, rows, is_aside, labels = (part[is_near] for part in (ids, rows, is_aside, labels))
        standing, names = run.standing(ids), sorted(set(labels[is_aside]) - {""})
        standing = replace(standing, is_allowed=standing.is_allowed & ~is_aside)
        sources = sum(((labels == name) * k for k, name in enumerate(names, 1)), 0 * ids)
        errors = {}
        for name, key in run.goals.errors.items() if archive.measured else ():
            noted = (archive.measured.get(i, {}).get(key) for i in ids.tolist())
            errors[name] = np.array([note if is_number(note) else np.nan for note in noted], float)
        rounds = archive.entries["generation"][ids]
        chosen = rounds[archive.entries["origin"][ids] > Origin.DESIGN]
        followers = len(chosen) - np.searchsorted(chosen, rounds, side="right")
        return cls(ids, rows, standing, sources, names, errors, followers, run.seed)

    @property
    def is_enough(self) -> bool:
        goals = self.standing.goals
        counts = np.isfinite(self.standing.outcomes).sum(axis=0)
        needed = [goals.names.index(name) for name in goals.scalars] + [0] * bool(goals.curves)
        return bool(counts[needed].min() >= LEAST_VALUES)

    @cached_property
    def has_noise(self) -> bool | None:
        """Whether replicates differ, or errors were told; None if there are neither."""
        if any((errors > 0).any() for errors in self.errors.values()):
            return True
        usable = np.flatnonzero(~self.standing.failed)
        keys = np.array(fingerprints(np.c_[self.rows[usable], self.sources[usable]]), np.uint64)
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        if len(firsts) == len(keys):
            return None
        halves = np.ma.masked_invalid(self.standing.outcomes[usable] / 2)
        spreads = np.ma.median(np.abs(halves - np.ma.median(halves, axis=0)), axis=0)
        return bool((np.abs(halves - halves[firsts[groups]]) > _ROUNDING * spreads).any())

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([len(self.rows), *purpose.encode(), self.seed])
