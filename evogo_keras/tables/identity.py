"""Which point of a run each row of a table stands for: by its id, or else by its settings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.archive import Aside, fingerprints
from evogo_keras.run.export import ID
from evogo_keras.run.matching import matched, slack
from evogo_keras.space import Array
from evogo_keras.tables import numbers
from evogo_keras.tables.reading import Table
from evogo_keras.tables.rows import Rows, note_text
from evogo_keras.tables.text import plain

#: What a lab's own id column is kept as.
LAB_ID = f"{ID}_"


def stated_ids(run: Run, table: Table, rows: Rows, has_settings: bool) -> Array:
    """Each row's id, or -1. Ids that are the lab's own become a note."""
    ids = np.full(len(table.lines), -1)
    cells = [plain(cell) for cell in table.columns.get(ID, ())]
    unknown = []
    for row, cell in enumerate(cells):
        number = numbers.parse(cell, ".") or numbers.parse(cell, ",")
        if number and number.value.is_integer() and 0 <= number.value < len(run.archive):
            ids[row] = number.value
        elif cell:
            unknown.append(row)
    stated = np.flatnonzero(ids >= 0)
    agreeing = int((~differences(run, rows, stated, run.archive.rows[ids[stated]]).any(1)).sum())
    if has_settings and ((unknown and not agreeing) or _recalled(run, cells, rows) > agreeing):
        table.rename({ID: LAB_ID, LAB_ID: f"{LAB_ID}_"})
        return np.full(len(ids), -1)
    for row in unknown:
        remedy = "For earlier experiments, leave the id empty or rename the column."
        table.fault(row, ID, f"this run never asked for {cells[row]!r}. {remedy}")
    return ids


def differences(run: Run, rows: Rows, which: Any, stored: Array) -> Array:
    """Which settings of these rows are more than a rounding of the stored ones."""
    typed = rows.settings[which]
    margins = slack(run.space, typed, rows.places[which]) * (1 + 1e-9)
    return np.asarray(np.abs(stored - typed) > margins)


def found_ids(run: Run, rows: Rows, ids: Array, todo: Array, stored: Array) -> Array:
    """`ids`, with the rows `todo` given the points that they repeat, answer or differ from.

    No point is found twice, so a row that a table has once more is a repeated experiment.
    """
    archive, ids = run.archive, ids.copy()
    is_pending, is_free = archive.entries["pending"], ~np.isin(np.arange(len(archive)), ids)
    told: dict[tuple[int, frozenset[Any]], list[int]] = {}
    for point_ids, settings, outcomes in versions(run, stored):
        for point_id, key in zip(point_ids.tolist(), _keys(settings, outcomes), strict=True):
            unplaced = archive.unplaced.get(point_id, {}).items()
            removed = frozenset(item for item in unplaced if item[0] in run.space.variables)
            told.setdefault((key, removed), []).append(point_id)
    waiting = {key: iter(point_ids) for key, point_ids in told.items()}
    for row, key in zip(
        todo.tolist(), _keys(rows.settings[todo], rows.outcomes[todo]), strict=True
    ):
        alike = waiting.get((key, frozenset(rows.removed.get(row, {}).items())), ())
        if (point_id := next((i for i in alike if is_free[i]), -1)) >= 0:
            ids[row], is_free[point_id] = point_id, False

    is_free[[i for i in archive.unplaced if not run.is_placed(i)]] = False
    is_free &= archive.entries["aside"] != Aside.WITHDRAWN
    for candidates in map(np.flatnonzero, (is_free & is_pending, is_free & ~is_pending)):
        left = np.setdiff1d(todo[ids[todo] < 0], list(rows.removed)).astype(int)
        found = matched(run.space, archive.rows[candidates], rows.settings[left], rows.places[left])
        ids[left] = np.append(candidates, -1)[found]
    return ids


def versions(run: Run, stored: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Ids, settings and outcomes: as they are, and then as they were before each correction."""
    told = np.flatnonzero(~run.archive.entries["pending"])
    yield told, run.archive.rows[told], stored[told]
    for amendment in (a for a in run.amendments if a["action"] == "corrected"):
        before, ids = amendment["before"], np.array(amendment["ids"])
        is_comparable = before["names"] == run.space.names
        outcomes = [
            [value, *(_number(named.get(name)) for name in run.goals.names[1:])]
            for value, named in zip(before["values"], before["outcomes"], strict=True)
        ]
        settings = np.array(before["rows"]) if is_comparable else run.archive.rows[ids]
        yield ids, settings, np.array(outcomes)


def _number(noted: Any) -> float:
    return noted if isinstance(noted, float) else np.nan


def _recalled(run: Run, cells: list[str], rows: Rows) -> int:
    """How many rows have the lab's id and the settings of a point that was told before."""
    noted = {i: row[LAB_ID] for i, row in run.archive.measured.items() if LAB_ID in row}
    labels = map(note_text, noted.values())
    known = set(zip(labels, fingerprints(run.archive.rows[list(noted)]), strict=True))
    return sum(pair in known for pair in zip(cells, fingerprints(rows.settings), strict=False))


def _keys(rows: Array, values: Array) -> list[int]:
    return fingerprints(np.column_stack([rows, np.where(np.isfinite(values), values, np.inf)]))
