"""Which point of a run each row of a table stands for: by its id, its label, or its settings."""

from collections.abc import Callable, Iterable

import numpy as np

from evogo_keras.run.archive import SOURCE, Aside, fingerprints, result_keys
from evogo_keras.run.export import ID, STATUS, WAITING
from evogo_keras.run.matching import matched, matched_by_design
from evogo_keras.space import Array
from evogo_keras.tables import numbers
from evogo_keras.tables.comparison import SAVED_AS_SHOWN, Comparison
from evogo_keras.tables.findings import rows_named
from evogo_keras.tables.labels import Labels
from evogo_keras.tables.rows import note_text
from evogo_keras.tables.text import listed, plain

#: What a lab's own id column is kept as.
LAB_ID = f"{ID}_"
AS_NOTES = {ID: LAB_ID, LAB_ID: f"{LAB_ID}_"}


def stated_ids(both: Comparison) -> Array:
    """Each row's id, or -1. Ids that are the lab's own become a note."""
    run, table, space = both.run, both.table, both.run.space
    ids = np.full(len(table.lines), -1)
    cells = [plain(cell) for cell in table.columns.get(ID, ())]
    is_mere_text = both.is_empty & np.isnan(both.rows.settings).all(axis=1)
    candidates, unknown = {*np.flatnonzero(both.is_candidate).tolist()}, []
    for row, cell in enumerate(cells):
        number = numbers.guess(cell)
        if number and number.value in candidates:
            ids[row] = number.value
        elif cell and not is_mere_text[row]:
            unknown.append(row)
    stated = np.flatnonzero(ids >= 0)
    fit = ~both.moved(stated, both.settings[ids[stated]]).any(axis=1)
    notes = ((i, row) for i, row in run.archive.measured.items() if i in candidates)
    noted = [(i, note_text(row[LAB_ID])) for i, row in notes if LAB_ID in row]
    rows = {cell: row for row, cell in enumerate(cells)}
    pairs = np.array([(rows[cell], i) for i, cell in noted if cell in rows], int).reshape(-1, 2)
    agrees = _agreement(both, stated, ids[stated])
    recalled, agreeing = _agreement(both, *pairs.T).sum(), agrees.sum()
    statuses = table.columns.get(STATUS, ["pending"] * len(ids))
    is_export, answers = STATUS in table.columns, run.archive.entries["pending"][ids[stated]]
    answers &= np.array([plain(statuses[row]) in WAITING for row in stated], bool)
    is_labs = recalled > agreeing or (recalled == agreeing > 0 and not (is_export or answers.any()))
    # Of an export's rows, those that have nothing in common with the point of their id.
    strangers = stated[~(agrees | answers) & is_export]
    is_other_runs = len(strangers) == len(stated) > 1 and not both.correcting
    has_settings = all(space.names[column] in table.columns for column in space.free)
    if has_settings and (is_labs or is_other_runs or (unknown and not fit.any())):
        table.rename(AS_NOTES)
        return np.full(len(ids), -1)
    for row in strangers if len(strangers) > min(1, fit.sum()) else ():
        table.fault(
            row,
            ID,
            "this run has other settings and another result under that id. If the export is "
            f"another run's, rename the column {ID!r}. If it corrects this run, remove the column "
            f"{STATUS!r}, and tell it with --correct.",
        )
    for row in unknown:
        remedy = "For earlier experiments, leave the id empty or rename the column."
        remedy += f" A row of another campaign needs its {SOURCE!r}." * (
            not both.is_candidate.all()
        )
        table.fault(row, ID, f"this run never asked for {cells[row]!r}. {remedy}")
    return ids


class Identities:
    """Gives the rows `todo` their points, and notes a fault where that would be a guess.

    No point is found twice, so a row that a table has once more is a repeated experiment.

    Attributes:
        is_named: Which rows have their point by its id or its label.
    """

    def __init__(self, both: Comparison, labels: Labels, stated: Array, todo: Array) -> None:
        self._both, self._labels, self.ids = both, labels, stated.copy()
        entries = both.run.archive.entries
        self._is_pending = entries["pending"]
        self._is_withdrawn = entries["aside"] == Aside.WITHDRAWN
        self._is_free = both.is_candidate & ~np.isin(np.arange(len(entries)), stated)
        self._todo = dict.fromkeys(sorted(todo.tolist(), key=both.is_empty.__getitem__))
        self._namesakes = {
            row: ids
            for row, ids in labels.namesakes().items()
            if row in self._todo and self._is_free[ids].all()
        }
        self._refuse_copies(stated)
        self._by_label()
        self.is_named = self.ids >= 0
        self._by_content()
        for kind in (~self._is_withdrawn, self._is_withdrawn):
            self._answer(self._nearest(self._todo, self._is_pending & self._is_free & kind))
        self._by_settings()
        if both.run.space.contexts:
            rows = [row for row in self._todo if not both.is_empty[row]]
            waiting = self._is_pending & self._is_free & ~self._is_withdrawn
            self._answer(self._nearest(rows, waiting, matched_by_design))
        if both.correcting:
            self._refuse_lookalikes()
        if lines := [both.table.lines[row] for row in self._todo if row in self._namesakes]:
            both.table.findings.remark(
                f"{rows_named(lines)}: the labels are used again, for new experiments."
            )

    def _refuse_copies(self, stated: Array) -> None:
        """A row that was copied for a replicate has a new label, and still the old id."""
        first: dict[int, int] = {}
        for row, point_id in ((row, i) for row, i in enumerate(stated.tolist()) if i >= 0):
            is_first = first.setdefault(point_id, row) == row
            may_rename = is_first and (self._both.correcting or self._is_pending[point_id])
            if self._labels.differ(row, point_id) and not may_rename:
                text = (
                    "has another label. To rename it, add --correct. For a replicate, empty the id."
                )
                self._both.table.fault(row, self._labels.column, f"id {point_id} {text}")
            self._labels.give(row, point_id)

    def _by_label(self) -> None:
        """A label is its one point's, unless most of several fit theirs in nothing.

        Then the table counts its rows anew, as the wells of another plate do.
        """
        named = self._namesakes
        pairs = [(row, point_id) for row, ids in named.items() for point_id in ids]
        rows, ids = np.array(pairs, int).reshape(-1, 2).T
        fitting = {*rows[_agreement(self._both, rows, ids) | self._is_pending[ids]].tolist()}
        if 2 * len(fitting) >= len(named) or (len(named) == 1 and not self._labels.are_groups):
            for row, point_id in pairs:
                if len(named[row]) == 1 and self._is_free[point_id]:
                    self._take(row, point_id)

    def _by_content(self) -> None:
        """Rows that are just what a point is, or was before a correction."""
        both, told = self._both, np.flatnonzero(~self._is_pending)
        keys = result_keys(both.settings[told], both.outcomes[told])
        keys += result_keys(both.former_settings, both.former_outcomes)
        points: dict[int, dict[int, None]] = {}
        for point_id, key in zip([*told.tolist(), *both.former_ids.tolist()], keys, strict=True):
            points.setdefault(key, {})[point_id] = None
        own = result_keys(both.rows.settings, both.rows.outcomes)
        alike = {row: points.get(own[row], {}) for row in self._todo if not both.is_empty[row]}
        for row, ids in alike.items():
            fitting = (i for i in ids if self._is_free[i] and not self._labels.clashes(row, i))
            if (point_id := next(fitting, -1)) >= 0:
                self._take(row, point_id)
                del ids[point_id]
        for row in (row for row in alike if row in self._todo):
            self._take_alike(row, alike[row])

    def _by_settings(self) -> None:
        """Rows with a told point's settings: with fewer digits, more outcomes or another result."""
        both, is_told = self._both, self._is_free & ~self._is_pending
        keys, repeats = fingerprints(both.settings), dict[int, list[int]]()
        for point_id in np.flatnonzero(is_told).tolist():
            repeats.setdefault(keys[point_id], []).append(point_id)
        own = fingerprints(both.rows.settings)
        found = {row: keys[point_id] for row, point_id in self._nearest(self._todo, is_told)}
        groups = {row: repeats.get(found.get(row, own[row]), []) for row in self._todo}
        for row, ids in groups.items():
            if ids:
                stored = both.outcomes[ids]
                is_missing = np.isnan(stored) & np.isfinite(stored).any(axis=1, keepdims=True)
                is_other = (both.changed(row, stored) & ~is_missing).any(axis=1)
                self._take_alike(row, np.compress(~is_other, ids).tolist())
        for row in (row for row in groups if row in self._todo):
            ids = [i for i in groups[row] if self._is_free[i] and not self._labels.differ(row, i)]
            ids = [i for i in ids if not self._is_withdrawn[i]] or ids
            is_unclear = len(ids) > 1 or any(self._labels.is_one_sided(row, i) for i in ids)
            if both.correcting and is_unclear:
                self._refuse(row, "may correct", ids)
            elif ids:
                self._take(row, ids[0])

    def _take_alike(self, row: int, ids: Iterable[int]) -> None:
        """These have the row's settings and result. A label of its own makes it a replicate."""
        both, labels, ids = self._both, self._labels, [i for i in ids if self._is_free[i]]
        rivals = [i for i in ids if not labels.differ(row, i)]
        same = [i for i in rivals if not labels.clashes(row, i)]
        stored, typed = both.outcomes[same], both.rows.settings[row]
        is_rounded = ~np.isclose(both.settings[same], typed, SAVED_AS_SHOWN, 0).all(axis=1)
        if (
            both.changed(row, stored).any(axis=1).all()
            and len({*result_keys(stored[:, :0], stored)}) > 1
        ):
            self._refuse(row, "may complete", same)
        elif same and is_rounded.all() and not (both.correcting or both.is_empty[row]):
            self._refuse(row, "has, but for rounding, the settings and the result of", same)
        elif same or (rivals and (both.correcting or both.is_empty[row])):
            self._take(row, (same or rivals)[0])
        elif rivals or (ids and (both.correcting or len(self._namesakes.get(row, ())) == 1)):
            notes = listed(sorted(labels.clashes(row, (rivals or ids)[0])))
            self._refuse(row, f"differs only in {notes} from", rivals or ids)

    def _refuse_lookalikes(self) -> None:
        """A row that would be added, though it may be meant to correct a setting."""
        both = self._both
        told = np.flatnonzero(self._is_free & ~self._is_pending)
        for row in list(self._todo):
            ids = told[both.has_result(row, both.outcomes[told])].tolist()
            ids = [i for i in ids if not self._labels.differ(row, i)]
            if row in self._namesakes:
                self._refuse(row, "has only the label of", self._namesakes[row])
            elif ids:
                self._refuse(row, "has other settings, but the result of", ids)

    def _answer(self, pairs: list[tuple[int, int]]) -> None:
        for row, point_id in pairs:
            if not self._labels.differ(row, point_id):
                self._take(row, point_id)

    def _nearest(
        self, rows: Iterable[int], among: Array, match: Callable[..., Array] = matched
    ) -> list[tuple[int, int]]:
        both, left = self._both, np.array(list(rows), int)
        ids = np.flatnonzero(among & both.is_candidate)
        stored, typed = both.settings[ids], both.rows.settings[left]
        found = match(both.run.space, stored, typed, both.rows.places[left])
        return list(zip(left[found >= 0].tolist(), ids[found[found >= 0]].tolist(), strict=True))

    def _take(self, row: int, point_id: int) -> None:
        self.ids[row], self._is_free[point_id] = point_id, False
        del self._todo[row]

    def _refuse(self, row: int, relation: str, ids: list[int]) -> None:
        del self._todo[row]
        correcting = self._both.correcting
        same = f"put that id in a column {ID!r}" if correcting or ids[1:] else "add --correct"
        new = "tell it without --correct" if correcting else "tell a table that has a row for each"
        self._both.table.fault(
            row,
            self._labels.column,
            f"it {relation} id {' or '.join(map(str, ids[:9]))}. If it is the same experiment, "
            f"{same}. If it is another one, {new}.",
        )


def _agreement(both: Comparison, rows: Array, ids: Array) -> Array:
    """Which of these rows have their point's settings, or its result."""
    has_settings = ~both.moved(rows, both.settings[ids]).any(axis=1)
    return np.asarray(has_settings | both.has_result(rows, both.outcomes[ids]))
