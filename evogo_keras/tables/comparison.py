"""A table's rows beside a run's points: what differs by more than the digits that were written."""

import numpy as np

from evogo_keras.run import Run, amendments, settings
from evogo_keras.run.export import REMARK
from evogo_keras.run.matching import slack
from evogo_keras.space import Array
from evogo_keras.tables.columns import FAILED
from evogo_keras.tables.reading import Table
from evogo_keras.tables.rows import read_rows
from evogo_keras.tables.text import loose, plain

SPREADSHEET_PRECISION = 1e-14  # they keep 15 digits
SAVED_AS_SHOWN = 1e-6  # a smaller change to a number is a spreadsheet's, and no correction


class Comparison:
    """Both sides' settings and outcomes.

    Attributes:
        correcting: Whether the table may replace what the run has.
        source: The campaign that the rows are from; empty for the run's own.
        is_candidate: Which points are of that campaign. A row can stand for no other.
        former_ids: A corrected point's, once for each correction. `former_settings` and
            `former_outcomes` have what that replaced.
    """

    def __init__(self, run: Run, table: Table, correcting: bool, source: str) -> None:
        self.run, self.table, self.correcting, self.source = run, table, correcting, source
        self.rows, names = read_rows(run, table), run.goals.told
        cells = np.array([table.columns[name] for name in names], object).T
        self._is_stated = np.vectorize(lambda cell: bool(plain(cell)), [bool])(cells)
        self.is_empty = ~self._is_stated.any(axis=1)
        if len(names) > 1:
            self.rows.outcomes[np.vectorize(lambda c: loose(c) in FAILED, [bool])(cells)] = np.inf
        everything = np.arange(len(run.archive))
        self.is_candidate = run.archive.sources(everything) == source
        self.settings, self.outcomes = settings.rows_of(run, everything), run.outcomes(everything)
        replaced = [was for was in amendments.replaced(run) if was.kind == "corrected"]
        self.former_ids = np.array([was.id for was in replaced], int)
        self.former_settings = settings.rows_of(
            run, self.former_ids, [w.settings for w in replaced]
        )
        former = [was.outcomes.get(name) for was in replaced for name in names]
        former = [value if isinstance(value, float) else np.nan for value in former]
        self.former_outcomes = np.array(former, float).reshape(-1, len(names))

    def moved(self, row: int | Array, stored: Array) -> Array:
        """Which settings the row states, and as more than a rounding of the stored ones."""
        typed = self.rows.settings[row]
        margins = slack(self.run.space, typed, self.rows.places[row]) * (1 + 1e-9)
        return np.asarray(~(np.abs(stored - typed) <= margins) & ~np.isnan(typed))

    def changed(self, row: int | Array, stored: Array) -> Array:
        """Which outcomes the row states, and states differently. Fewer decimals are no change."""
        values, places = self.rows.outcomes[row], self.rows.outcome_places[row]
        margins = np.where(places < 1, places / 2, 0)
        if self.correcting:
            margins = np.minimum(margins, SAVED_AS_SHOWN * np.abs(values))
        with np.errstate(invalid="ignore"):
            is_close = np.abs(stored - values) <= margins + SPREADSHEET_PRECISION * np.abs(values)
        is_failed = (np.isinf(stored).any(axis=-1) | np.isnan(stored).all(axis=-1))[..., None]
        is_same = np.where(np.isinf(values), is_failed, ~np.isfinite(stored))
        return np.asarray(~np.where(np.isfinite(values), is_close, is_same) & self._is_stated[row])

    def has_result(self, row: int | Array, stored: Array) -> Array:
        """Whether the row states these outcomes. Failures are too alike to tell anything by."""
        is_known = np.isfinite(self.rows.outcomes[row]).any(axis=-1)
        return np.asarray(is_known & ~self.changed(row, stored).any(axis=-1))

    def is_outdated(self, row: int, point_id: int) -> bool:
        """Whether the row is from before a correction, as in an old file that is told again.

        A correction may undo another, but not by a row that was exported before that one.
        """
        remarks = self.table.columns.get(REMARK)
        if self.correcting and (remarks is None or " was " in str(remarks[row])):
            return False
        former = np.flatnonzero(self.former_ids == point_id)
        was_so = self._is(row, self.former_settings[former], self.former_outcomes[former]).any()
        return bool(was_so and not self._is(row, self.settings[point_id], self.outcomes[point_id]))

    def _is(self, row: int, settings: Array, outcomes: Array) -> Array:
        return np.asarray(
            ~(self.moved(row, settings).any(-1) | self.changed(row, outcomes).any(-1))
        )
