"""What each row of a table would do to a run: answer, add, correct, or nothing."""

import math
from dataclasses import dataclass, field

import numpy as np

from evogo_keras.run import Run, amendments
from evogo_keras.run.archive import Aside
from evogo_keras.space import Array
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.points import is_outside
from evogo_keras.tables import identity
from evogo_keras.tables.findings import rows_named
from evogo_keras.tables.reading import Table
from evogo_keras.tables.rows import note_text, read_notes, read_rows
from evogo_keras.tables.text import plain

_SPREADSHEET_PRECISION = 1e-14  # they keep 15 digits
_SAVED_AS_SHOWN = 1e-6  # a smaller change to a number is a spreadsheet's, and no correction


@dataclass(frozen=True)
class Step:
    """A point as it is to be. A new one has the id -1."""

    line: int
    id: int
    settings: Array
    outcomes: Array
    notes: Measurement


@dataclass
class Plan:
    """Faults go to the table's findings, and their rows into no step.

    Attributes:
        correcting: Whether the table may replace what the run has.
        results: Answers, and experiments that were never asked for.
        completions: Known rows that bring a missing outcome or a note.
    """

    run: Run
    table: Table
    correcting: bool
    results: list[Step] = field(default_factory=list)
    corrections: list[Step] = field(default_factory=list)
    completions: list[Step] = field(default_factory=list)
    known: int = 0

    def __post_init__(self) -> None:
        run, table, space = self.run, self.table, self.run.space
        self._rows = rows = read_rows(run, table)
        self._stored = run.standing(np.arange(len(run.archive))).outcomes
        has_settings = all(space.names[column] in table.columns for column in space.free)
        stated = identity.stated_ids(run, table, rows, has_settings)
        self._notes = read_notes(run, table)
        is_implied = np.isnan(rows.settings) & (space.low == space.high) & (stated < 0)[:, None]
        rows.settings[is_implied] = np.broadcast_to(space.low, is_implied.shape)[is_implied]

        self._bad = table.findings.bad_lines
        is_usable = ~np.isin(table.lines, list(self._bad)) & ~np.isnan(rows.settings).any(axis=1)
        todo = np.flatnonzero(is_usable & (stated < 0))
        ids = identity.found_ids(run, rows, stated, todo, self._stored)
        self._is_outside = is_outside(space, rows.settings) & ~np.isnan(rows.settings)
        self._former: dict[int, list[tuple[Array, Array]]] = {}
        for version in list(identity.versions(run, self._stored))[1:]:
            for point_id, settings, outcomes in zip(*version, strict=True):
                self._former.setdefault(int(point_id), []).append((settings, outcomes))
        self._seen: dict[int, Array] = {}
        self._repeats: list[int] = []
        is_plain = (is_usable & ~self._is_outside.any(axis=1)).tolist()
        is_identical = self._identical(ids).tolist()
        for row, point_id in enumerate(ids.tolist()):
            if point_id < 0 and is_plain[row] and row not in rows.removed:
                self.results.append(self._new(row))
            elif point_id < 0:
                self._add(row)
            elif is_identical[row] and not self._new_notes(row, point_id):
                self.known += 1
                self._seen.setdefault(point_id, rows.outcomes[row])
            elif table.lines[row] not in self._bad:
                self._revisit(row, point_id, is_stated=stated[row] >= 0)
        self._finish()

    @property
    def changes_nothing(self) -> bool:
        faults = self.table.findings.faults
        return not (self.results or self.corrections or self.completions or faults)

    def apply(self) -> None:
        entries = self.run.archive.entries
        is_late = [step.id >= 0 and entries["aside"][step.id] != Aside.NO for step in self.results]
        now = [step for step, late in zip(self.results, is_late, strict=True) if not late]
        late = [step for step, late in zip(self.results, is_late, strict=True) if late]
        ids, rows, values, measured = self._arrays(now)
        typed = np.flatnonzero(ids >= 0)
        typed = typed[(self.run.archive.rows[ids[typed]] != rows[typed]).any(axis=1)]
        self.run.archive.move(ids[typed], rows[typed])  # `tell` would take a float32 for no change
        self.run.tell(rows, values, measured=measured, ids=ids)
        ids, rows, values, measured = self._arrays(late + self.corrections + self.completions)
        amendments.correct(self.run, ids, values, measured, rows)

    def _arrays(self, steps: list[Step]) -> tuple[Array, Array, Array, list[Measurement]]:
        names = self.run.goals.names if self.run.goals.named else []
        measured = [dict(zip(names, s.outcomes.tolist(), strict=False)) | s.notes for s in steps]
        return (
            np.array([step.id for step in steps], int),
            np.reshape([step.settings for step in steps], (-1, len(self.run.space.names))),
            np.array([step.outcomes[0] for step in steps]),
            measured if any(measured) else [],
        )

    def _add(self, row: int) -> None:
        table, rows = self.table, self._rows
        for column in np.flatnonzero(np.isnan(rows.settings[row])):
            name = self.run.space.names[column]
            if name in table.columns and not plain(table.columns[name][row]):
                table.fault(row, name, "it is missing, and so is the id. Fill it in.")
            elif name not in table.columns and table.lines[row] not in self._bad:
                table.fault(row, name, "it is missing, and so is the id. Add the column.")
        for name, option in rows.removed.get(row, {}).items():
            table.fault(row, name, f"{option!r} is no longer a choice. Add it with `evogo change`.")
        self._check_inside(row, self._is_outside[row])
        self.results.append(self._new(row))

    def _new(self, row: int) -> Step:
        settings, outcomes = self._rows.settings[row], self._rows.outcomes[row]
        return Step(self.table.lines[row], -1, settings, outcomes, self._notes[row])

    def _identical(self, ids: Array) -> Array:
        """The rows that are just what the run has. In a long table, most need no closer look."""
        same = ids >= 0
        same[same] = (self._rows.settings[same] == self.run.archive.rows[ids[same]]).all(axis=1)
        same[same] = (self._rows.outcomes[same] == self._stored[ids[same]]).all(axis=1)
        return np.asarray(same)

    def _revisit(self, row: int, point_id: int, is_stated: bool) -> None:
        """A row that stands for a point of the run."""
        archive, typed, line = self.run.archive, self._rows.settings[row], self.table.lines[row]
        asked, outcomes = archive.rows[point_id], self._rows.outcomes[row]
        is_waiting = archive.entries["pending"][point_id] and point_id not in self._seen
        before = self._seen.get(point_id, self._stored[point_id])
        if not (is_waiting or self.correcting) and self._was_replaced(row, point_id):
            self.known += 1
            return
        is_moved = identity.differences(self.run, self._rows, row, asked)
        if is_waiting:
            is_typed = np.abs(asked - typed) > _SPREADSHEET_PRECISION * np.abs(asked)
        else:
            is_typed = is_moved | (np.abs(asked - typed) > _SAVED_AS_SHOWN * np.abs(asked))
            is_typed &= self.correcting and is_stated
        settings = np.where(is_typed, typed, asked)
        is_changed = self._changed(row, before) & ~is_waiting
        is_late = is_changed & ~np.isfinite(before) & (is_stated or np.isfinite(before).any())
        is_replaced = is_changed & ~is_late
        if is_replaced.any() and not (is_stated or self.correcting):
            self._repeats.append(line)
            self._add(row)
            return

        self._check_inside(row, self._is_outside[row] & is_typed)
        if not self.correcting:
            self._refuse_moves(row, point_id, is_moved)
        if point_id in self._seen:
            self._refuse_values(row, point_id, before, is_changed)
            self.known += not is_changed.any()
            return
        if not self.correcting:
            self._refuse_values(row, point_id, before, is_replaced)
        outcomes = outcomes if is_waiting else np.where(is_changed, outcomes, before)
        step = Step(line, point_id, settings, outcomes, self._new_notes(row, point_id))
        self._seen[point_id] = outcomes
        if is_waiting:
            self.results.append(step)
        elif is_replaced.any() or is_typed.any():
            self.corrections.append(step)
        elif is_late.any() or step.notes:
            self.completions.append(step)
        else:
            self.known += 1

    def _changed(self, row: int, stored: Array) -> Array:
        """Which outcomes the row states, and states differently. Fewer decimals are no change."""
        values, places = self._rows.outcomes[row], self._rows.outcome_places[row]
        margins = np.where(places < 1, places / 2, 0)
        if self.correcting:
            margins = np.minimum(margins, _SAVED_AS_SHOWN * np.abs(values))
        with np.errstate(invalid="ignore"):
            is_close = np.abs(stored - values) <= margins + _SPREADSHEET_PRECISION * np.abs(values)
        is_stated = [bool(plain(self.table.columns[name][row])) for name in self.run.goals.names]
        return np.asarray(
            ~np.where(np.isfinite(values), is_close, ~np.isfinite(stored)) & is_stated
        )

    def _was_replaced(self, row: int, point_id: int) -> bool:
        """Whether the row is from before a correction, as in an old file that is told again."""

        def fits(settings: Array, outcomes: Array) -> bool:
            is_moved = identity.differences(self.run, self._rows, row, settings)
            return not (is_moved.any() or self._changed(row, outcomes).any())

        was_so = any(fits(*version) for version in self._former.get(point_id, ()))
        return was_so and not fits(self.run.archive.rows[point_id], self._stored[point_id])

    def _new_notes(self, row: int, point_id: int) -> Measurement:
        archive = self.run.archive
        has, settings = archive.measured.get(point_id, {}), archive.unplaced.get(point_id, ())
        return {
            name: note
            for name, note in self._notes[row].items()
            if name not in settings
            and not (isinstance(note, float) and math.isnan(note))
            and (name not in has or (self.correcting and note_text(note) != note_text(has[name])))
        }

    def _check_inside(self, row: int, is_outside: Array) -> None:
        space = self.run.space
        for column in np.flatnonzero(is_outside):
            value, low, high = (
                self._rows.settings[row, column],
                space.low[column],
                space.high[column],
            )
            self.table.fault(
                row,
                space.names[column],
                f"{float(value)!r} is outside {low:.15g} to {high:.15g}. Correct it, widen the "
                "range with `evogo change`, or leave the row out with --skip-invalid.",
            )

    def _refuse_moves(self, row: int, point_id: int, is_moved: Array) -> None:
        for column in np.flatnonzero(is_moved):
            name = self.run.space.names[column]
            asked = self.run.space.to_columns(self.run.archive.rows[[point_id]])[name].tolist()[0]
            self.table.fault(
                row,
                name,
                f"id {point_id} asked for {asked!r}, not {self.table.columns[name][row]!r}. If it "
                "was run at these settings, add --correct. If it is another one, empty its id.",
            )

    def _refuse_values(self, row: int, point_id: int, before: Array, is_replaced: Array) -> None:
        replace = "" if point_id in self._seen else "To replace it, add --correct. "
        for column in np.flatnonzero(is_replaced):
            self.table.fault(
                row,
                self.run.goals.names[column],
                f"id {point_id} already has the value {float(before[column])!r}. {replace}"
                "To record a repeat of the experiment, empty the id.",
            )

    def _finish(self) -> None:
        bad = self.table.findings.bad_lines
        for steps in (self.results, self.corrections, self.completions):
            steps[:] = [step for step in steps if step.line not in bad]
        if repeats := [line for line in self._repeats if line not in bad]:
            self.table.findings.remark(
                f"{rows_named(repeats)}: known settings with another result count as a repeat. "
                "If the earlier result was wrong, remove it with `evogo withdraw`."
            )
