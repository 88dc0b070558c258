"""Every point of a run as columns: pending, failed and withdrawn ones too."""

from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.run import amendments, settings
from evogo_keras.run.archive import SOURCE, Aside, paired, result_keys
from evogo_keras.run.run import Run
from evogo_keras.space import Array
from evogo_keras.space.missing import is_missing
from evogo_keras.space.points import is_same

if TYPE_CHECKING:
    import pandas as pd

ID = "id"
#: The prefix keeps these apart from a lab's own columns.
ROUND, STATUS, REMARK = "evogo_round", "evogo_status", "evogo_remark"
OWN_COLUMNS = ROUND, STATUS, REMARK, SOURCE
WAITING = ("pending", "outside", "withdrawn")  # the statuses of rows that may lack a result


def columns_of(run: Run, ids: Array) -> dict[str, list[object]]:
    """The id, the variables, the outcomes, all else that was recorded, and the run's own columns.

    An outcome is None while it is pending, and NaN if it failed or is missing.
    """
    entries, listed = run.archive.entries[ids], ids.tolist()
    given, measured = (
        settings.columns_of(run, ids),
        [run.archive.measured.get(i, {}) for i in listed],
    )
    names = dict.fromkeys(name for row in measured for name in row)
    taken = {*run.goals.names, *run.goals.told, *OWN_COLUMNS}
    notes: dict[str, list[object]] = {
        name: [None if is_missing(cell := row.get(name)) else cell for row in measured]
        for name in names
        if name not in taken
    }
    for name in notes.keys() & given.keys() - set(run.space.names):  # a removed variable
        pairs = zip(notes.pop(name), given[name], strict=True)
        given[name] = [former if note is None else note for note, former in pairs]
    outcomes = run.outcomes(ids)
    if outcomes.shape[1] > 1:
        outcomes[np.isinf(outcomes)] = np.nan
    outcomes = outcomes.astype(object)
    outcomes[entries["pending"]] = None
    modelled = dict(zip(run.goals.told, outcomes.T.tolist(), strict=True))
    computed = run.standing(ids).outcomes.T.tolist() if run.goals.formulas else []
    for name, column in zip(run.goals.names, computed, strict=False):
        modelled.setdefault(name, [None if is_missing(cell) else cell for cell in column])
    own = {
        ROUND: entries["generation"].tolist(),
        STATUS: statuses(run, ids).tolist(),
        REMARK: _remarks(run, listed),
    }
    if any(sources := run.archive.sources(ids).tolist()):
        own[SOURCE] = [source or None for source in sources]
    table: dict[str, list[object]] = {}
    for name, cells in (*given.items(), *modelled.items(), *notes.items(), *own.items()):
        while name in table or name == ID:
            name += "_"
        table[name] = cells
    return {ID: listed} | table


def own_ids(run: Run, frame: "pd.DataFrame", rows: Array, values: Array) -> Array:
    """Each row's id, or -1. An export is another run's if no row fits the told point of its id."""
    cells, entries = frame.reindex(columns=[ID])[ID], run.archive.entries
    ids = np.where(cells.isin(range(len(entries))), cells, -1).astype(int)
    stated = ids[ids >= 0]
    fits = is_same(settings.rows_of(run, stated), rows[ids >= 0]).all(axis=1)
    fits |= entries["value"][stated] == values[ids >= 0]
    return ids if fits.any() or entries["pending"][stated].all() else np.full(len(ids), -1)


def sources_of(points: object, source: object, count: int) -> Array:
    """Each row's campaign: the one that an export names, or else `source`. The own is empty."""
    if source is not None and not (isinstance(source, str | int) and str(source).strip()):
        raise ValueError(f'source must be the name of a campaign, such as "2025"; got {source!r}.')
    cells = points[SOURCE] if SOURCE in getattr(points, "columns", ()) else [None] * count  # type: ignore[index]
    labels = (source if is_missing(cell) else cell for cell in cells)
    texts = (f"{s:.15g}" if isinstance(s, float) else "" if s is None else str(s) for s in labels)
    return np.array(list(texts), object)


def untold_rows(
    run: Run, frame: "pd.DataFrame", rows: Array, values: Array, sources: Array
) -> tuple[Array, Array]:
    """Of an export that is told, the rows with a new result, and their pending ids or -1."""
    told, marks = np.flatnonzero(~run.archive.entries["pending"]), np.array(frame[STATUS], str)
    ids, was_waiting = own_ids(run, frame, rows, values), np.isin(marks, WAITING)
    ids[(sources != "") & (marks != "source")] = -1  # another campaign's own ids
    has_others = frame.reindex(columns=run.goals.told[1:]).notna().to_numpy().any(axis=1)
    has_result = ~was_waiting | ~np.isnan(values) | has_others
    is_new = has_result & was_waiting & (ids >= 0) & ~np.isin(ids, told)
    amendments.checked_ids(run, answered := ids[is_new])
    others = np.flatnonzero(has_result & ~is_new & (marks != "withdrawn"))
    known = result_keys(settings.rows_of(run, told), run.outcomes(told)[:, :1])
    known = list(map(hash, zip(known, run.archive.sources(told), strict=True)))
    keys = zip(result_keys(rows[others], values[others, None]), sources[others], strict=True)
    others = others[paired(known, list(map(hash, keys))) < 0]
    for point_id in np.intersect1d(ids[others], told):
        raise ValueError(
            f"Id {point_id} has another value or setting already, and nothing was recorded. To "
            f"replace it, use correct(). If it is another experiment, drop the column {ID!r}."
        )
    found = run.pending_ids_of(rows[others])
    is_taken = np.isin(found, answered) | (sources[others] != "")
    ids[others], is_new[others] = np.where(is_taken, -1, found), True
    return np.flatnonzero(is_new), ids[is_new]


def statuses(run: Run, ids: Array) -> Array:
    entries, standing = run.archive.entries[ids], run.standing(ids)
    conditions = {
        "withdrawn": entries["aside"] == Aside.WITHDRAWN,
        "outside": entries["aside"] == Aside.OUTSIDE,
        "source": entries["aside"] == Aside.SOURCE,
        "pending": entries["pending"],
        "failed": standing.failed,
        "screened": ~run.space.is_full(run.archive.rows[ids]),
        "infeasible": ~standing.feasible,
    }
    return np.select(list(conditions.values()), list(conditions), "done")


def _remarks(run: Run, ids: list[int]) -> list[str]:
    """Why a point failed, and what a correction replaced."""
    remarks = {point_id: [reason] for point_id, reason in run.archive.reasons.items()}
    for point_id, former, outcomes, why, kind in reversed(amendments.replaced(run)):
        if kind == "retried":
            remarks.setdefault(point_id, []).append(f"tried again after {why or 'a failure'}")
            continue
        now = {k: v for k, (v,) in settings.columns_of(run, np.array([point_id])).items()}
        now |= {run.goals.told[0]: run.archive.entries["value"][point_id]}
        now |= run.archive.measured.get(point_id, {})
        remarks.setdefault(point_id, []).extend(
            f"{name} was {value:.15g}" if isinstance(value, float) else f"{name} was {value!r}"
            for name, value in (outcomes | former).items()
            if name in now and value == value and value != now[name]
        )
    return ["; ".join(remarks.get(point_id, ())) for point_id in ids]
