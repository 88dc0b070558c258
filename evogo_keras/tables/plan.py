"""What each row of a table would do to a run: answer, add, correct, or nothing."""

from dataclasses import dataclass, field, replace

import numpy as np

from evogo_keras.run import Run, amendments
from evogo_keras.run.archive import SOURCE, Aside
from evogo_keras.run.export import STATUS
from evogo_keras.run.settings import columns_of
from evogo_keras.space import Array
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.points import is_outside
from evogo_keras.space.variables import Choice
from evogo_keras.tables.comparison import SAVED_AS_SHOWN, SPREADSHEET_PRECISION, Comparison
from evogo_keras.tables.findings import rows_named
from evogo_keras.tables.identity import Identities, stated_ids
from evogo_keras.tables.labels import Labels
from evogo_keras.tables.reading import Table
from evogo_keras.tables.rows import note_text, read_notes
from evogo_keras.tables.text import plain

_OWN_LABEL = "empty its id, and give it a label of its own"


@dataclass(frozen=True)
class Step:
    """A point as it is to be. A new one has the id -1."""

    line: int
    id: int
    settings: Array
    outcomes: Array
    notes: Measurement

    @property
    def has_failed(self) -> bool:
        return _is_failure(self.outcomes)


@dataclass
class Plan:
    """Faults go to the table's findings, and their rows into no step.

    Attributes:
        correcting: Whether the table may replace what the run has.
        source: The campaign that the rows are from; empty for the run's own.
        results: Answers, and experiments that were never asked for.
        completions: Known rows that bring a missing outcome or a note.
        planned: Rows without a result that are new, or bring something new.
    """

    run: Run
    table: Table
    correcting: bool
    source: str = ""
    results: list[Step] = field(default_factory=list)
    corrections: list[Step] = field(default_factory=list)
    completions: list[Step] = field(default_factory=list)
    planned: list[Step] = field(default_factory=list)
    known: int = 0
    empty: int = 0

    def __post_init__(self) -> None:
        run, table, space = self.run, self.table, self.run.space
        self._both = both = Comparison(run, table, self.correcting, self.source)
        self._rows, stated = both.rows, stated_ids(both)
        self._notes, rows = read_notes(run, table), both.rows
        is_implied = np.isnan(rows.settings) & (space.low == space.high) & (stated < 0)[:, None]
        rows.settings[is_implied] = np.broadcast_to(space.low, is_implied.shape)[is_implied]

        is_left_out, bad = self._withdrawn_elsewhere(stated), list(table.findings.bad_lines)
        is_usable = ~np.isin(table.lines, bad) & ~np.isnan(rows.settings).any(axis=1)
        todo = np.flatnonzero(is_usable & ~is_left_out & (stated < 0))
        found = Identities(both, Labels(both, self._notes), stated, todo)
        self._bad = table.findings.bad_lines
        self._is_outside = is_outside(space, rows.settings) & ~np.isnan(rows.settings)
        self._is_outside &= not self.source
        self._seen: dict[int, Array] = {}
        self._repeats: list[int] = []
        is_plain = (is_usable & ~self._is_outside.any(axis=1)).tolist()
        is_identical = self._identical(found.ids).tolist()
        for row in np.flatnonzero(~is_left_out).tolist():
            point_id = int(found.ids[row])
            if both.is_empty[row]:
                self._plan(row, point_id, is_plain[row])
            elif point_id < 0 and is_plain[row]:
                self.results.append(self._new(row))
            elif point_id < 0:
                self._add(row)
            elif table.lines[row] in self._bad:
                continue
            elif is_identical[row] and not self._new_notes(row, point_id):
                self.known += 1
                self._seen.setdefault(point_id, rows.outcomes[row])
            else:
                self._revisit(row, point_id, found.is_named[row])
        self._finish()
        table.findings.forget({*np.compress(is_left_out | both.is_empty, table.lines).tolist()})

    def apply(self) -> None:
        archive = self.run.archive
        ids, rows, values, measured = self._arrays(self.results)
        typed = np.flatnonzero(np.isin(ids, archive.active_ids()))
        typed = typed[(archive.rows[ids[typed]] != rows[typed]).any(axis=1)]
        archive.move(ids[typed], rows[typed])  # `tell` would take a float32 for no change
        for remark in amendments.tell(self.run, ids, rows, values, measured):
            self.table.findings.remark(remark)
        ids, rows, values, measured = self._arrays(self.corrections + self.completions)
        amendments.correct(self.run, ids, values, measured, rows)
        for remark in amendments.beyond_ranges(self.run, ids):
            self.table.findings.remark(remark)
        ids, rows, values, _ = self._arrays(self.planned)
        ids[ids < 0] = self.run.expect(rows[ids < 0])
        notes = [step.notes for step in self.planned]
        amendments.correct(self.run, ids, values, notes, rows, stay_pending=True)

    def _arrays(self, steps: list[Step]) -> tuple[Array, Array, Array, list[Measurement]]:
        names = self.run.goals.told if self.run.goals.named else []
        measured = [dict(zip(names, s.outcomes.tolist(), strict=False)) | s.notes for s in steps]
        return (
            np.array([step.id for step in steps], int),
            np.reshape([step.settings for step in steps], (-1, len(self.run.space.names))),
            np.array([np.nan if s.has_failed else s.outcomes[0] for s in steps]),
            measured if any(measured) else [],
        )

    def _withdrawn_elsewhere(self, stated: Array) -> Array:
        """The rows that another run has marked as withdrawn. A mark withdraws nothing here."""
        own = [i for a in self.run.amendments if a["action"] == "withdrawn" for i in a["ids"]]
        statuses = self.table.columns.get(STATUS, [""] * len(stated))
        found = np.array([plain(cell) == "withdrawn" for cell in statuses], bool)
        for row in np.flatnonzero(found & (stated >= 0) & ~np.isin(stated, own)):
            self.table.fault(row, STATUS, "the point counts in this run. Use `evogo withdraw`.")
        found &= stated < 0
        if lines := np.compress(found, self.table.lines).tolist():
            self.table.findings.remark(f"{rows_named(lines)} left out: marked as withdrawn.")
        return np.asarray(found)

    def _plan(self, row: int, point_id: int, is_plain: bool) -> None:
        """A row without a result is pending, if it says where."""
        self.empty += 1
        if is_plain and point_id < 0 and not self.source:
            self.planned.append(self._new(row))
        elif point_id >= 0 and self.run.archive.entries["pending"][point_id]:
            asked, notes = self._both.settings[point_id], self._new_notes(row, point_id)
            is_moved = self._both.moved(row, asked) & (self.correcting and is_plain)
            settings = np.where(is_moved, self._rows.settings[row], asked)
            if notes or is_moved.any():
                self.planned.append(
                    replace(self._new(row), id=point_id, settings=settings, notes=notes)
                )

    def _add(self, row: int) -> None:
        table, rows = self.table, self._rows
        for column in np.flatnonzero(np.isnan(rows.settings[row])):
            name = self.run.space.names[column]
            if name in table.columns and not plain(table.columns[name][row]):
                table.fault(row, name, "it is missing, and so is the id. Fill it in.")
            elif name not in table.columns and table.lines[row] not in self._bad:
                table.fault(row, name, "it is missing, and so is the id. Add the column.")
        self._check_inside(row, self._is_outside[row])
        self.results.append(self._new(row))

    def _new(self, row: int) -> Step:
        settings, outcomes = self._rows.settings[row], self._rows.outcomes[row]
        notes = self._notes[row] | ({SOURCE: self.source} if self.source else {})
        return Step(self.table.lines[row], -1, settings, outcomes, notes)

    def _identical(self, ids: Array) -> Array:
        """The rows that are just what the run has. In a long table, most need no closer look."""
        same = ids >= 0
        same[same] = (self._rows.settings[same] == self._both.settings[ids[same]]).all(axis=1)
        same[same] = (self._rows.outcomes[same] == self._both.outcomes[ids[same]]).all(axis=1)
        same[same] = ~self.run.archive.entries["pending"][ids[same]]
        return np.asarray(same)

    def _revisit(self, row: int, point_id: int, is_stated: bool) -> None:
        """A row that stands for a point of the run."""
        archive, typed, line = self.run.archive, self._rows.settings[row], self.table.lines[row]
        asked, outcomes = self._both.settings[point_id], self._rows.outcomes[row]
        space = self.run.space
        is_waiting = archive.entries["pending"][point_id] and point_id not in self._seen
        before = self._seen.get(point_id, self._both.outcomes[point_id])
        if not is_waiting and self._both.is_outdated(row, point_id):
            self.known += 1
            return
        is_moved = self._both.moved(row, asked)
        if is_waiting:
            is_typed = is_moved | (np.abs(asked - typed) > SPREADSHEET_PRECISION * np.abs(asked))
            is_moved[space.contexts] = False  # it is measured, and not set
        else:
            is_typed = is_moved | (np.abs(asked - typed) > SAVED_AS_SHOWN * np.abs(asked))
            is_typed &= self.correcting and is_stated
        settings = np.where(is_typed, typed, asked)
        is_changed = self._both.changed(row, before) & ~is_waiting
        after = np.where(is_waiting | is_changed | np.isinf(outcomes), outcomes, before)
        is_late = is_changed & np.isnan(before) & (is_stated or np.isfinite(before).any())
        is_late &= _is_failure(after) or not _is_failure(before)  # a failure is a result too
        is_replaced = is_changed & ~is_late
        if is_replaced.any() and not (is_stated or self.correcting):
            self._repeats.append(line)
            self._add(row)
            return

        is_withdrawn = archive.entries["aside"][point_id] == Aside.WITHDRAWN
        if is_withdrawn and not is_waiting and (is_changed.any() or is_typed.any()):
            self.table.fault(
                row,
                self.run.goals.told[0],
                f"id {point_id} is withdrawn, so a correction would not count. Run `evogo restore` "
                f"first. If it is another experiment, {_OWN_LABEL}.",
            )
            return
        self._check_inside(row, self._is_outside[row] & is_typed)
        was_active, is_active = space.is_active(np.stack([asked, settings]))
        for column in np.flatnonzero(is_active & ~was_active & np.isnan(typed)):
            self.table.fault(row, space.names[column], "these settings need it. Fill it in.")
        if not self.correcting:
            self._refuse_moves(row, point_id, is_moved)
        if point_id in self._seen:
            self._refuse_values(row, point_id, before, is_changed)
            self.known += not is_changed.any()
            return
        if not self.correcting:
            self._refuse_values(row, point_id, before, is_replaced)
        step = Step(line, point_id, settings, after, self._new_notes(row, point_id))
        self._seen[point_id] = after
        if is_waiting:
            self.results.append(step)
        elif is_replaced.any() or is_typed.any():
            self.corrections.append(step)
        elif is_late.any() or step.notes:
            self.completions.append(step)
        else:
            self.known += 1

    def _new_notes(self, row: int, point_id: int) -> Measurement:
        archive = self.run.archive
        has = archive.unplaced.get(point_id, {}) | archive.measured.get(point_id, {})
        may_replace = self.correcting or archive.entries["pending"][point_id]
        return {
            name: note
            for name, note in self._notes[row].items()
            if note == note
            and (name not in has or (may_replace and note_text(note) != note_text(has[name])))
        }

    def _check_inside(self, row: int, is_outside: Array) -> None:
        space = self.run.space
        for column in np.flatnonzero(is_outside):
            name, value = space.names[column], float(self._rows.settings[row, column])
            text = (
                f"{value!r} is outside {space.low[column]:.15g} to {space.high[column]:.15g}. "
                "Correct it, widen the range with `evogo change`, or leave the row out with "
                "--skip-invalid."
            )
            if isinstance(space.variables[name], Choice):
                cell = plain(self.table.columns[name][row])
                text = f"{cell!r} is no longer a choice. Add it with `evogo change`."
            self.table.fault(row, name, text)

    def _refuse_moves(self, row: int, point_id: int, is_moved: Array) -> None:
        for column in np.flatnonzero(is_moved):
            name = self.run.space.names[column]
            (asked,) = columns_of(self.run, np.array([point_id]))[name]
            self.table.fault(
                row,
                name,
                f"id {point_id} asked for {asked!r}, not {self.table.columns[name][row]!r}. If it "
                f"was run at these settings, add --correct. If it is another one, {_OWN_LABEL}.",
            )

    def _refuse_values(self, row: int, point_id: int, before: Array, is_replaced: Array) -> None:
        remedy = "" if point_id in self._seen else "To replace it, add --correct. "
        for column in np.flatnonzero(is_replaced):
            value = float(before[column]) if np.isfinite(before[column]) else "failed"
            self.table.fault(
                row,
                self.run.goals.told[column],
                f"id {point_id} already has the value {value!r}. {remedy}"
                f"To record a repeat of the experiment, {_OWN_LABEL}.",
            )

    def _finish(self) -> None:
        bad = self.table.findings.bad_lines
        for steps in (self.results, self.corrections, self.completions, self.planned):
            steps[:] = [step for step in steps if step.line not in bad]
        self.planned = [step for step in self.planned if step.id not in self._seen]
        if repeats := [line for line in self._repeats if line not in bad]:
            self.table.findings.remark(
                f"{rows_named(repeats)}: known settings with another result count as a repeat. "
                "If the earlier result was wrong, remove it with `evogo withdraw`."
            )


def _is_failure(outcomes: Array) -> bool:
    return bool(np.isnan(outcomes).all() or np.isinf(outcomes).any())
