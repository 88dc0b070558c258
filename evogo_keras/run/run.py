"""A run as plain data: its settings and its evaluations. Nothing here trains or imports Keras."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.config import Config, configure
from evogo_keras.run import settings
from evogo_keras.run.archive import PROPOSAL, Archive, Aside, Evaluated, Origin
from evogo_keras.run.front import Standing
from evogo_keras.run.matching import matched, matched_by_design
from evogo_keras.run.state import STATES, Cursor, Trace
from evogo_keras.space import Array, Space, limits
from evogo_keras.space.constraints import as_read
from evogo_keras.space.goals import ARGUMENTS, Goals
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.points import is_same
from evogo_keras.space.region import Region


@dataclass
class Run:
    """Everything that a saved run holds."""

    region: Region
    config: Config
    population_size: int
    seed: int
    goals: Goals
    x0: Array  # rows that the first batch begins with
    traces: list[Trace] = field(default_factory=list)
    #: Each correction, withdrawal and change, with what it replaced, as plain data.
    amendments: list[dict[str, Any]] = field(default_factory=list)
    #: Of the files that it was read from or written as, which hold nothing that it lacks.
    stamps: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.population_size = limits.whole_number(
            "population_size", self.population_size, 2, limits.MAX_BATCH
        )
        self.seed = limits.whole_number("seed", self.seed, 0)
        limits.check_history_size(self.population_size, self.space.dim)
        self.archive = Archive(len(self.space.names))
        self.cursor: Cursor[Any] = Cursor(STATES[self.config.preset]())

    @property
    def is_used_up(self) -> bool:
        """Whether it has every point of a finite space."""
        return self.archive.distinct_count >= self.space.size

    @property
    def space(self) -> Space:
        return self.region.space

    @property
    def sign(self) -> float:
        """The factor from the user's values of the first objective to costs."""
        return next(iter(self.goals.signs.values()))

    @property
    def maximize(self) -> bool:
        return self.sign < 0

    @property
    def is_plain(self) -> bool:
        """Whether there is one told objective, no constraint, and no variable with a role."""
        has_roles = self.space.needs_models or self.space.conditions
        return self.goals.is_plain and not (self.region.described or has_roles)

    @property
    def generation(self) -> int:
        """The number of the latest batch, or -1 before the first."""
        return int(self.archive.entries["generation"][-1]) if len(self.archive) else -1

    @property
    def spent(self) -> float:
        """How many of the points that were asked for have a value; with a fidelity, their cost."""
        entries = self.archive.entries
        is_paid = ~entries["pending"] & (entries["origin"] != Origin.TOLD)
        if self.space.fidelity is None:
            return int(is_paid.sum())
        return float(self.space.costs(self.archive.rows[is_paid]).sum())

    def asked_region(self) -> Region:
        return self.region.within(self.goals)

    def values(self, ids: Array) -> Array:
        """Of the first objective."""
        if self.goals.formulas:
            return self.standing(ids).outcomes[:, 0]
        return np.asarray(self.archive.entries["value"][ids])

    def evaluated(self) -> Evaluated:
        """The points that have a value, from the last restart on."""
        arrived = np.array(self.archive.arrivals, int)
        arrivals = np.argsort(arrived)
        arrivals = arrivals[arrived[arrivals] >= self.cursor.state.first_id]
        ids = arrived[arrivals]
        entries = self.archive.entries[ids]
        cube, costs = self.space.encode(self.archive.rows[ids]), self.sign * self.values(ids)
        return Evaluated(cube, costs, entries["generation"], entries["origin"], ids, arrivals)

    def outcomes(self, ids: Array) -> Array:
        """A column for each number that is told. NaN is missing, and an infinity has failed."""
        archive, names = self.archive, self.goals.told
        outcomes = np.empty((len(ids), len(names)))
        outcomes[:, 0] = archive.entries["value"][ids]
        for row, point_id in enumerate(ids.tolist() if len(names) > 1 else ()):
            measured = {names[0]: outcomes[row, 0]} | archive.measured.get(point_id, {})
            outcomes[row] = [measured.get(name, np.nan) for name in names]
        return outcomes

    def standing(self, ids: Array) -> Standing:
        """The finished points of these ids, as the goals and the constraints judge them."""
        told, rows, goals = self.outcomes(ids), self.archive.rows[ids], self.goals
        if told.shape[1] > 1:  # what is known beside a failure, such as its cost, is no result
            told[np.isinf(told).any(axis=1)] = np.nan
        is_allowed = self.space.is_full(rows)
        if self.region.constraints:
            is_allowed &= self.region.accepts(rows)
        curves = {name: goals.curve(name, told) for name in goals.curves}
        read = as_read(self.space, rows) if goals.variables else rows
        return Standing(goals, goals.quantities(read, told), is_allowed, curves)

    def expect(self, rows: Array) -> Array:
        """Add pending rows that were never asked for, and return their ids."""
        return self.propose(rows, Origin.TOLD, np.nan, is_batch=False)

    def propose(
        self, rows: Array, origins: ArrayLike, predicted: ArrayLike, is_batch: bool = True
    ) -> Array:
        """Add pending rows, as a batch of their own or to the latest, and return their ids."""
        limits.check_history_size(len(self.archive) + len(rows), self.space.dim)
        proposals = np.empty(len(rows), PROPOSAL)
        proposals["generation"] = max(self.generation + is_batch, 0)
        proposals["origin"] = origins
        proposals["predicted"] = predicted
        return self.archive.add(rows, proposals)

    def tell(
        self,
        rows: Array,
        values: Array,
        reasons: Sequence[str] = (),
        measured: Sequence[Measurement] = (),
        ids: Array | None = None,
    ) -> Array:
        """Record values of pending rows, perhaps rounded, or of rows that were never asked for.

        `ids` has each row's pending id or -1, if that is known. The rows' ids are returned.
        """
        ids = self.pending_ids_of(rows) if ids is None else ids.copy()
        unknown = ids < 0
        ids[unknown] = self.expect(rows[unknown])
        known = np.flatnonzero(~unknown)
        rounded = known[~is_same(self.archive.rows[ids[known]], rows[known]).all(axis=1)]
        self.archive.move(ids[rounded], rows[rounded])
        self.archive.finish(ids, values, reasons, measured)
        return ids

    def pending_ids_of(self, rows: Array) -> Array:
        """For each row, the id of the point without a value that it stands for, or -1.

        A context may have turned out otherwise than it was asked for.
        """
        entries, ids = self.archive.entries, np.full(len(rows), -1)
        is_withdrawn = entries["aside"] == Aside.WITHDRAWN
        for kind in (~is_withdrawn, is_withdrawn):  # a withdrawn one may have been asked again
            waiting, left = np.flatnonzero(entries["pending"] & kind), ids < 0
            found = matched(self.space, settings.rows_of(self, waiting), rows[left])
            ids[left] = np.append(waiting, -1)[found]
        if self.space.contexts:
            waiting, left = np.setdiff1d(self.archive.pending_ids(), ids), ids < 0
            found = matched_by_design(self.space, self.archive.rows[waiting], rows[left])
            ids[left] = np.append(waiting, -1)[found]
        return ids

    def untried_starts(self) -> Array:
        """The rows of x0 that have not been asked for. One may have been told rounded since."""
        starts, archive = self.x0[self.archive.is_new(self.x0)], self.archive
        if not len(starts):
            return starts
        found = matched(
            self.space, starts, archive.rows[archive.entries["origin"] == Origin.DESIGN]
        )
        return np.delete(starts, found[found >= 0], axis=0)

    def snapshot(self) -> Callable[[], None]:
        """A function that puts the run back as it is now."""
        state = vars(self) | {"traces": list(self.traces), "amendments": list(self.amendments)}
        archived = {name: copy.copy(part) for name, part in vars(self.archive).items()}

        def go_back() -> None:
            vars(self).update(state)
            vars(self.archive).update(archived)

        return go_back

    def describe(self) -> dict[str, Any]:
        """What defines the run, as plain data."""
        return {
            "space": self.space.describe(),
            "preset": self.config.preset,
            "settings": self.config.describe(),
            "population_size": self.population_size,
            "seed": self.seed,
            "maximize": self.maximize,
            "x0": self.x0.tolist(),
            "constraints": self.region.described,
            **self.goals.describe(),
        }

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> "Run":
        space = Space.from_tables(**description["space"])
        goals = {name: description[name] for name in ARGUMENTS}
        return cls(
            Region.of(space, description["constraints"]),
            configure(description["preset"], **description["settings"]),
            description["population_size"],
            description["seed"],
            Goals.of(description["maximize"], **goals, space=space),
            np.array(description["x0"], float).reshape(-1, len(space.names)),
        )
