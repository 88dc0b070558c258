"""Changing a run's space or goals. Every point is kept, also those that no longer fit."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evogo_keras.run import amendments, settings
from evogo_keras.run.archive import Archive, Aside
from evogo_keras.run.checks import check_run
from evogo_keras.run.run import Run
from evogo_keras.run.state import Trace
from evogo_keras.space import Array, Space, limits
from evogo_keras.space.goals import ERROR, VALUE, Goals
from evogo_keras.space.measurements import Measurement, noted
from evogo_keras.space.points import is_outside, tidied
from evogo_keras.space.region import Region

Notes = Mapping[int, Measurement]
_INACTIVE = "_inactive"  # after a variable's name: what it was before a condition made it inactive


def change(
    run: Run, region: Region, goals: Goals, fill: Mapping[str, object], notes: Notes
) -> None:
    """Give the run this region and these goals, or raise and leave it as it is.

    `notes` has the run's outcomes and notes, with those read that the change gives a meaning.
    """
    space, old = region.space, run.archive
    settled = {name for name, variable in run.space.variables.items() if not variable.when}
    for name in fill.keys() - (set(space.names) - settled):
        raise ValueError(f"{name!r} is no new variable, so it needs no value. Leave it out.")
    limits.check_history_size(len(old), space.dim)
    changed = replace(run, region=region, goals=goals, x0=_carried(run, run.x0, region, fill))
    if changed.describe() == run.describe() and not region.has_functions:
        return
    check_run(changed)
    _check_cheap_readings(run, space)
    changed.archive = _converted(run, space, goals, fill, notes)
    changed.traces = [_carried_trace(run, trace, space) for trace in run.traces]
    ids = np.flatnonzero(old.entries["aside"] != Aside.WITHDRAWN)
    amendments.set_aside(changed, ids, amendments.placement(changed, ids))
    record = {"action": "changed", "points": len(old), "before": run.describe(), "fill": dict(fill)}
    changed.amendments = [*run.amendments, record]
    vars(run).update(vars(changed))


def with_removed(run: Run, points: Any, measured: Sequence[Measurement]) -> Sequence[Measurement]:
    """Add the points' settings of removed variables, as notes for when those come back."""
    changes = (a["before"]["space"] for a in run.amendments if a["action"] == "changed")
    removed = {name for space in changes for name in space["variables"]} - set(run.space.names)
    if not (removed and run.space.named):
        return measured
    records = points.to_dict("records") if hasattr(points, "columns") else points
    notes = [
        {name: noted(point[name]) for name in removed - set(run.goals.told) if name in point}
        for point in ([records] if hasattr(records, "keys") else records)
    ]
    return [note | (measured[row] if measured else {}) for row, note in enumerate(notes)]


def _check_cheap_readings(run: Run, space: Space) -> None:
    ids, column = run.archive.active_ids(), run.space.fidelity
    if column is None or run.space.names[column] in space.names:
        return
    if cheap := ids[~run.space.is_full(run.archive.rows[ids])].tolist():
        raise ValueError(
            f"Without {run.space.names[column]!r}, the cheap readings would count as results. Keep "
            f"it, and ask with its last level given; or withdraw the ids {reprlib.repr(cheap)}."
        )


def _converted(
    run: Run, space: Space, goals: Goals, fill: Mapping[str, object], notes: Notes
) -> Archive:
    old, archive = run.archive, Archive(len(space.names))
    archive.measured, values = _outcomes(run, goals, notes)
    columns = settings.columns_of(run, np.arange(len(old)), math.nan)
    was_active, gaps = run.space.is_active(old.rows), [math.nan] * len(old)
    for index in run.space.conditions:
        name = run.space.names[index]
        now, former = columns[name], columns.pop(name + _INACTIVE, gaps)
        columns[name] = [(now if on else former)[i] for i, on in enumerate(was_active[:, index])]
    added = [name for name in space.names if name not in run.space.names]
    for name in added:
        known = columns.setdefault(name, list(gaps))
        for point_id, measured in archive.measured.items():
            if not _is_nan(note := measured.pop(name, math.nan)):
                known[point_id] = note
    columns |= {name: _filled(space, name, columns[name], fill) for name in {*added, *fill}}

    rows = _placed(space, columns)
    for name in added:
        _check_filled(name, columns[name], rows[:, space.names.index(name)])
    for name, is_active in zip(space.names, space.is_active(rows).T, strict=True):
        if not is_active.all():
            cells = zip(columns[name], is_active, strict=True)
            columns[name + _INACTIVE] = [
                math.nan if is_on or v is None else v for v, is_on in cells
            ]
    is_placed = dict(zip(space.names, ~np.isnan(rows.T), strict=True))
    for name, column in columns.items():
        lacking = (
            np.flatnonzero(~is_placed[name]).tolist() if name in is_placed else range(len(old))
        )
        for point_id in (i for i in lacking if not _is_nan(column[i])):
            archive.unplaced.setdefault(point_id, {})[name] = column[point_id]
    for point_id, index in np.argwhere(np.isnan(rows)).tolist():
        archive.unplaced.setdefault(point_id, {}).setdefault(space.names[index], None)
    archive.add(np.where(np.isnan(rows), space.low, rows), old.proposals(slice(None)))
    archive.entries[:] = old.entries
    archive.entries["value"] = values
    if goals.names[0] != run.goals.names[0]:
        archive.entries["predicted"] = np.nan
    archive.arrivals, archive.reasons = list(old.arrivals), dict(old.reasons)
    return archive


def _is_nan(value: object) -> bool:
    """None is no gap, since it may be an option."""
    return isinstance(value, float) and math.isnan(value)


def _filled(
    space: Space, name: str, known: list[object], fill: Mapping[str, object]
) -> list[object]:
    """What a new variable was as a table noted it or when it was one before, or else as stated."""
    index, stated = space.names.index(name), fill.get(name, math.nan)
    if name in fill:
        one = Space({name: replace(v, when=None) if (v := space.variables[name]).when else v})
        if is_outside(one, _placed(one, {name: [stated]})).any():
            raise ValueError(
                f"{name} = {stated!r} is no value of {space.variables[name]}. Include it there."
            )
    elif space.low[index] == space.high[index]:
        stated = space.to_columns(space.low[None])[name].tolist()[0]
    return [stated if _is_nan(value) else value for value in known]


def _check_filled(name: str, known: list[object], placed: Array) -> None:
    """Where it is inactive, a new variable needs no value."""
    if ids := [i for i in np.flatnonzero(np.isnan(placed)).tolist() if _is_nan(known[i])]:
        some = f"the ids {reprlib.repr(ids)}, {len(ids):,} in all"
        raise ValueError(
            f"The new variable {name!r} needs the value that it had in "
            f"{'the experiments so far' if len(ids) == len(known) else some}. "
            f"State it with fill={{{name!r}: ...}}, or on the command line --fill '{name}=...'."
        )


def _placed(space: Space, columns: Mapping[str, list[object]]) -> Array:
    """Rows of the space, with NaN for a value that it has no number for."""
    variables = space.variables.items()
    numbers = [[settings.number_of(v, value) for value in columns[name]] for name, v in variables]
    return tidied(space, np.array(numbers, float).T.copy())


def _carried(run: Run, rows: Array, region: Region, fill: Mapping[str, object]) -> Array:
    """Those of the old space's rows that the new region allows."""
    space = region.space
    fixed = space.to_columns(np.tile(space.low, (len(rows), 1)))
    columns = {k: v.tolist() for k, v in (fixed | run.space.to_columns(rows)).items()}
    columns |= {name: [value] * len(rows) for name, value in fill.items()}
    rows = _placed(space, columns)
    rows = rows[~is_outside(space, rows).any(axis=1)]
    return np.asarray(rows[region.allows(rows)])


def _carried_trace(run: Run, trace: Trace, space: Space) -> Trace:
    """γ's moves stay if the columns mean the same, and its losses always."""

    def columns(space: Space) -> list[object]:
        return [(name, getattr(v, "choices", None)) for name, v in space.variables.items()]

    none = np.empty((0, len(space.names)))
    is_alike = columns(run.space) == columns(space)
    return trace if is_alike else replace(trace, inputs=none, outputs=none)


def _outcomes(run: Run, goals: Goals, notes: Notes) -> tuple[dict[int, Measurement], Array]:
    """Each point's outcomes under the new goals, and its first objective."""
    archive = run.archive
    measured = {point_id: dict(row) for point_id, row in notes.items()}
    values, ids = archive.entries["value"].copy(), np.flatnonzero(~archive.entries["pending"])
    recorded = {name for row in measured.values() for name in row}
    unrecorded = [name for name in goals.told if name not in recorded]
    name = next(iter(unrecorded), run.goals.told[0]) if goals.named else VALUE
    for row in measured.values() if not (goals.named and run.goals.named) else ():
        if (error := run.goals.told[0] + ERROR) in row:  # it follows its value
            row[name + ERROR] = row.pop(error)
    if not goals.named:
        return measured, values
    if not run.goals.named:  # the nameless value is the first outcome that has no other data
        for point_id in ids.tolist():
            measured.setdefault(point_id, {})[name] = float(values[point_id])
    elif len(ids) and len(unrecorded) == len(goals.told):
        raise ValueError(
            f"No experiment so far has any of the outcomes {goals.told}, so all would count as "
            f"failed. Keep one of {sorted(recorded)}."
        )
    for point_id in ids.tolist():
        row = measured[point_id] = dict.fromkeys(goals.told, math.nan) | measured.get(point_id, {})
        values[point_id] = row[goals.told[0]]
    return measured, values
