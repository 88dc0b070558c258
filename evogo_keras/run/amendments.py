"""Changing one's mind about points: correcting and withdrawing them. What was replaced is kept."""

import reprlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.run import settings
from evogo_keras.run.archive import SOURCE, Aside, Origin
from evogo_keras.run.matching import matched
from evogo_keras.run.run import Run
from evogo_keras.space import Array
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.points import is_outside, read_rows


class Version(NamedTuple):
    """What an amendment has replaced."""

    id: int
    settings: dict[str, object]
    outcomes: Measurement
    reason: str
    kind: str  # "corrected", "retried", or "pending" if it had no value yet


def ids_of(run: Run, given: object, candidates: Array, wanted: str) -> Array:
    """The ids of the given points among the `candidates`, of which each has to be one."""
    rows = read_rows(run.space, given, settings.all_choices(run))
    stored = settings.rows_of(run, np.arange(len(run.archive)))
    found = matched(run.space, stored[candidates], rows)
    for row in np.flatnonzero(found < 0)[:1]:
        raise ValueError(
            f"Point {row} is not among the {wanted} points, and nothing was changed. Take it from "
            "result().history.x or pending(), or give its id, which export() shows."
        )
    others = np.delete(candidates, found)
    twins = matched(run.space, stored[others], stored[candidates[found]], np.zeros(rows.shape))
    for row in np.flatnonzero(twins >= 0)[:1]:
        repeats = np.flatnonzero((stored == stored[candidates[found[row]]]).all(axis=1))
        raise ValueError(
            f"Point {row} was run several times, with the ids {repeats.tolist()}. "
            "Say which you mean, with ids= in place of the points."
        )
    return np.asarray(candidates[found])


def checked_ids(run: Run, given: ArrayLike) -> Array:
    ids = np.ravel(given)
    if len(ids) and ids.dtype.kind not in "iu":
        raise ValueError(f"ids must be whole numbers, not {given!r}.")
    if unknown := ids[(ids < 0) | (ids >= len(run.archive))].tolist():
        known = f"0 to {len(run.archive) - 1}" if len(run.archive) else "none yet"
        raise ValueError(f"The run has no id {unknown[0]}; its ids are {known}. Correct it.")
    if len(set(ids.tolist())) < len(ids):
        raise ValueError("An id is given twice. Remove one.")
    return ids.astype(int)


def correct(
    run: Run,
    ids: Array,
    values: Array,
    measured: Sequence[Measurement] = (),
    rows: Array | None = None,
    stay_pending: bool = False,
) -> None:
    """Replace the values of these points, and with `rows` their settings too."""
    if not len(ids):
        return
    archive = run.archive
    _record(run, "corrected", ids)
    archive.note(ids, measured)
    for point_id in ids[np.isfinite(values)].tolist():
        archive.reasons.pop(point_id, None)
    archive.entries["value"][ids], archive.entries["pending"][ids] = values, stay_pending
    if rows is not None:
        settings.store(run, ids, rows)
    reasons = archive.entries["aside"][ids]
    set_aside(run, ids, np.where(reasons == Aside.WITHDRAWN, reasons, placement(run, ids)))


def withdraw(run: Run, ids: Array) -> None:
    """Take these points out of the search, as if they had never been asked for or told."""
    ids = ids[run.archive.entries["aside"][ids] != Aside.WITHDRAWN]
    if len(ids):
        run.amendments.append({"action": "withdrawn", "ids": ids.tolist()})
        set_aside(run, ids, np.full(len(ids), Aside.WITHDRAWN))


def tell(
    run: Run, ids: Array, rows: Array, values: Array, measured: Sequence[Measurement]
) -> list[str]:
    """As `Run.tell`, also for points that are set aside. Returns what the user should know."""
    is_late = np.isin(ids, np.flatnonzero(run.archive.entries["aside"]))
    now, late = np.flatnonzero(~is_late), np.flatnonzero(is_late)
    parts = [[measured[row] for row in part] if measured else () for part in (now, late)]
    told = run.tell(rows[now], values[now], measured=parts[0], ids=ids[now])
    is_foreign = np.array([SOURCE in notes for notes in parts[0]], bool)
    if len(foreign := told[: len(is_foreign)][is_foreign]):
        settings.store(run, foreign, rows[now][is_foreign])  # an option may have been removed
        run.amendments.append({"action": "sourced", "ids": foreign.tolist()})
        set_aside(run, foreign, placement(run, foreign))
    correct(run, ids[late], values[late], parts[1], rows[late])
    kept = ids[late][run.archive.entries["aside"][ids[late]] == Aside.WITHDRAWN].tolist()
    text = f"The ids {kept} stay withdrawn. Their results are kept, and count after `restore`."
    return [text] * bool(kept) + beyond_ranges(run, np.r_[told, ids[late]])


def beyond_ranges(run: Run, ids: Array) -> list[str]:
    """A question about each outcome that has values which it cannot have."""
    goals, questions = run.goals, []
    for name, (low, high) in goals.ranges.items():
        standing = run.standing(ids)
        values = standing.curves.get(name)
        values = standing.outcomes[:, [goals.names.index(name)]] if values is None else values
        is_beyond = np.isfinite(values) & ((values < low) | (values > high))
        if is_beyond.any():
            questions.append(
                f"{name} = {values[is_beyond][0]:.15g} is outside its range, from {low:g} to "
                f"{high:g}. It is recorded. If it is a slip, correct the ids "
                f"{reprlib.repr(ids[is_beyond.any(axis=1)].tolist())}."
            )
    return questions


def restore(run: Run, ids: Array) -> None:
    """Undo `withdraw`."""
    ids = ids[run.archive.entries["aside"][ids] == Aside.WITHDRAWN]
    if len(ids):
        run.amendments.append({"action": "restored", "ids": ids.tolist()})
        set_aside(run, ids, placement(run, ids))


def retry(run: Run, ids: Array) -> None:
    """Make these failed points pending again."""
    archive = run.archive
    has_failed = run.standing(ids).failed & np.isin(ids, archive.finished_ids())
    for point_id in ids[~has_failed][:1]:
        raise ValueError(f"Id {point_id} is no failed point of the search. Leave it out.")
    if len(ids):
        _record(run, "retried", ids)
        for point_id in ids.tolist():
            archive.reasons.pop(point_id, None)
            if row := archive.measured.get(point_id):
                stale = {*run.goals.told, *run.goals.errors.values()}
                notes = {k: v for k, v in row.items() if k not in stale}
                archive.measured[point_id] = notes
        archive.entries["value"][ids], archive.entries["pending"][ids] = np.nan, True
        set_aside(run, ids, placement(run, ids))


def placement(run: Run, ids: Array) -> Array:
    """For each point, whether the present space leaves it aside. A pending one must be allowed."""
    entries, rows = run.archive.entries[ids], run.archive.rows[ids]
    has_no_place = is_outside(run.space, settings.rows_of(run, ids)).any(axis=1)
    is_off_grid = (run.space.snapped(rows) != rows).any(axis=1) & (entries["origin"] != Origin.TOLD)
    waiting = np.flatnonzero(entries["pending"] & ~has_no_place)
    has_no_place[waiting] = is_off_grid[waiting] | ~run.region.allows(rows[waiting])
    reasons = [run.archive.sources(ids) != "", has_no_place]
    return np.select(reasons, [Aside.SOURCE, Aside.OUTSIDE], Aside.NO)


def set_aside(run: Run, ids: Array, reasons: Array) -> None:
    """Keep the cursor, which counts the values that have arrived, at the same values."""
    archive, cursor = run.archive, run.cursor
    before = np.array(archive.arrivals, int)
    archive.entries["aside"][ids] = reasons
    archive.reindex()
    stays = np.isin(before, archive.arrivals)
    counts = {
        name: int(stays[: getattr(cursor, name)].sum()) for name in ("entered_at", "trained_at")
    }
    run.cursor = replace(cursor, **counts)


def replaced(run: Run) -> list[Version]:
    """Each point as it was before it was corrected or tried again, from the latest back."""
    versions, space = [], run.space.describe()
    for amendment in (a for a in reversed(run.amendments) if "before" in a):
        before, action = amendment["before"], amendment["action"]
        space, pending = before.get("space", space), set(before.get("pending", ()))
        for index, point_id in enumerate(amendment.get("ids", ())):
            numbers = zip(space["variables"].items(), before["rows"][index], strict=True)
            was = {k: v["choices"][int(n)] if "choices" in v else n for (k, v), n in numbers}
            was |= before["unplaced"][index] if "unplaced" in before else {}
            outcomes = {run.goals.told[0]: before["values"][index]} | before["outcomes"][index]
            kind = "pending" if point_id in pending else action
            versions.append(Version(point_id, was, outcomes, before["reasons"][index], kind))
    return versions


def _record(run: Run, action: str, ids: Array) -> None:
    archive = run.archive
    before = {
        "names": run.space.names,
        "rows": archive.rows[ids].tolist(),
        "unplaced": [archive.unplaced.get(i, {}) for i in ids],
        "pending": ids[archive.entries["pending"][ids]].tolist(),
        "values": archive.entries["value"][ids].tolist(),
        "outcomes": [archive.measured.get(i, {}) for i in ids],
        "reasons": [archive.reasons.get(i, "") for i in ids],
    }
    run.amendments.append({"action": action, "ids": ids.tolist(), "before": before})
