"""Every point of a run, with its value once that is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from evogo_keras.space import Array
from evogo_keras.space.measurements import Measurement


class Origin(IntEnum):
    """Where a point came from. The numbers are part of the file format."""

    TOLD = 0  # never asked for
    DESIGN = 1  # the Latin hypercube, x0, or a random stand-in for a repeated point
    GENERATED = 2  # γ of an input
    PROBE = 3  # γ of an input close to the centre
    ELITE = 4  # an elite plus a step drawn from γ
    CHOSEN = 5  # from a pool, by the GPs
    FRONTIER = 6  # in a part of the space that a change has added
    REPEAT = 7  # one of the best points, measured again
    CROSSED = 8  # two elites' variables, mixed
    SPLICED = 9  # one elite, with several variables in a row from another
    MUTATED = 10  # a spliced child, with a wide change of a few variables
    REFINED = 11  # the best point plus a short step


class Aside(IntEnum):
    """Why the search leaves a point out. The numbers are part of the file format."""

    NO = 0
    WITHDRAWN = 1
    OUTSIDE = 2  # of the space, since that was changed
    SOURCE = 3  # it is another campaign's


#: The note that names that campaign.
SOURCE = "evogo_source"


#: What is known of a point when it enters the archive, besides its row.
PROPOSAL = np.dtype([("generation", "<i8"), ("origin", "i1"), ("predicted", "<f8")])
_ENTRY = np.dtype([*PROPOSAL.descr, ("value", "<f8"), ("pending", "?"), ("aside", "i1")])


@dataclass(frozen=True)
class Evaluated:
    """Finished evaluations as the search sees them: in the unit cube, lower being better."""

    cube: Array
    costs: Array  # not finite where the evaluation failed
    generations: Array
    origins: Array
    ids: Array
    arrivals: Array  # how many values had come before each

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, index: Array | slice) -> "Evaluated":
        return Evaluated(*(column[index] for column in vars(self).values()))

    def where(self, wanted: Array) -> "Evaluated":
        """The wanted rows, without a copy if that is all of them."""
        return self if wanted.all() else self[wanted]


class Archive:
    """Rows in the order of their ids. It only grows, and only an amendment replaces a value."""

    def __init__(self, width: int) -> None:
        self._rows = np.empty((0, width))
        self._entries = np.empty(0, _ENTRY)
        self._size = 0
        self._fingerprints: set[int] = set()
        self.arrivals: list[int] = []  # the ids whose values count, in the order they came
        self.reasons: dict[int, str] = {}
        #: Named outcomes, and a table's other columns. The first outcome is also the "value".
        self.measured: dict[int, Measurement] = {}
        #: Settings that a row cannot hold: those of a removed variable, or a removed option.
        self.unplaced: dict[int, dict[str, object]] = {}
        self.moved: list[int] = []  # the ids that were told with rounded settings

    def __len__(self) -> int:
        return self._size

    @property
    def rows(self) -> Array:
        return self._rows[: self._size]

    @property
    def entries(self) -> Array:
        """Each row's generation, origin, predicted and measured value, and whether pending."""
        return self._entries[: self._size]

    @property
    def distinct_count(self) -> int:
        return len(self._fingerprints)

    def active_ids(self) -> Array:
        return np.flatnonzero(self.entries["aside"] == Aside.NO)

    def pending_ids(self) -> Array:
        return np.flatnonzero(self.entries["pending"] & (self.entries["aside"] == Aside.NO))

    def finished_ids(self) -> Array:
        return np.flatnonzero(~self.entries["pending"] & (self.entries["aside"] == Aside.NO))

    def teaching_ids(self) -> Array:
        """The rows that the GPs learn from: also those outside the space, or of other campaigns."""
        return np.flatnonzero(~self.entries["pending"] & (self.entries["aside"] != Aside.WITHDRAWN))

    def sources(self, ids: Array) -> Array:
        """Each row's campaign; an empty text for the run's own."""
        labels = (self.measured.get(i, {}).get(SOURCE, "") for i in ids.tolist())
        return np.array([s if isinstance(s, str) else "" for s in labels], object)

    def proposals(self, part: slice) -> Array:
        return self.entries[part][list(PROPOSAL.names or ())]

    def add(self, rows: Array, proposals: Array) -> Array:
        """Append pending rows, and return their ids."""
        start, stop = self._size, self._size + len(rows)
        if stop > len(self._rows):
            capacity = max(stop, int(1.5 * len(self._rows)))
            self._rows = _enlarged(self.rows, capacity)
            self._entries = _enlarged(self.entries, capacity)
        self._size = stop
        self._rows[start:stop] = rows
        added = self._entries[start:stop]
        added[list(PROPOSAL.names or ())] = proposals
        added["value"], added["pending"], added["aside"] = np.nan, True, Aside.NO
        self._fingerprints.update(fingerprints(rows))
        return np.arange(start, stop)

    def finish(
        self,
        ids: Array,
        values: Array,
        reasons: Sequence[str] = (),
        measured: Sequence[Measurement] = (),
    ) -> None:
        """Give pending rows their values. The other two are empty, or have an item for each."""
        self.note(ids, measured)
        self._entries["value"][ids] = values
        self._entries["pending"][ids] = False
        self.arrivals.extend(ids.tolist())
        self.reasons.update({int(i): text for i, text in zip(ids, reasons, strict=False) if text})

    def note(self, ids: Array, measured: Sequence[Measurement]) -> None:
        for point_id, new in zip(map(int, ids), measured, strict=False):
            self.measured[point_id] = self.measured.get(point_id, {}) | new

    def move(self, ids: Array, rows: Array) -> None:
        """Put the settings that were told in the place of those that were asked for."""
        if len(ids):
            self._rows[ids] = rows
            self.moved.extend(ids.tolist())
            self.reindex()

    def reindex(self) -> None:
        """Catch up with a change to `rows` or `entries`."""
        self._fingerprints = set(fingerprints(self._rows[self.active_ids()]))
        finished = self.finished_ids()
        arrived = np.array(self.arrivals, int)
        arrived = arrived[np.isin(arrived, finished)]
        self.arrivals = [*arrived.tolist(), *np.setdiff1d(finished, arrived).tolist()]

    def match_pending(self, rows: Array) -> Array:
        """For each row, the id of the equal pending row, or -1. No id is given twice."""
        ids = self.pending_ids()
        return np.append(ids, -1)[paired(fingerprints(self._rows[ids]), fingerprints(rows))]

    def is_new(self, rows: Array) -> Array:
        """Which rows are neither in the archive nor equal to an earlier one of `rows`."""
        keys = fingerprints(rows)
        is_first = np.zeros(len(keys), bool)
        is_first[np.unique(np.array(keys, np.uint64), return_index=True)[1]] = True
        return is_first & np.array([key not in self._fingerprints for key in keys], bool)


def fingerprints(rows: Array) -> list[int]:
    """A 64-bit hash of each row: SplitMix64's mixer on each number and its position, summed."""
    bits = np.ascontiguousarray(rows + 0.0).view(np.uint64)  # adding 0 turns -0.0 into 0.0
    bits += np.arange(1, rows.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return list(bits.sum(axis=1).tolist())


def result_keys(rows: Array, outcomes: Array) -> list[int]:
    """A hash of each row with its outcomes. Those that are no numbers are all alike."""
    return fingerprints(np.column_stack([rows, np.where(np.isfinite(outcomes), outcomes, np.inf)]))


def paired(candidates: list[int], keys: list[int]) -> Array:
    """For each key, the index of an equal candidate, or -1. No candidate is given twice."""
    unclaimed: dict[int, list[int]] = {}
    for index, key in reversed(list(enumerate(candidates))):
        unclaimed.setdefault(key, []).append(index)
    return np.array([(unclaimed.get(key) or [-1]).pop() for key in keys], int)


def _enlarged(array: Array, capacity: int) -> Array:
    larger = np.empty((capacity, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
