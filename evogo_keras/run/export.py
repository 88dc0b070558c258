"""Every point of a run as columns: pending, failed and withdrawn ones too."""

import math
from typing import Any

import numpy as np

from evogo_keras.run.archive import Aside
from evogo_keras.run.run import Run
from evogo_keras.space import Array

ID = "id"
#: The prefix keeps these apart from a lab's own columns.
ROUND, STATUS, REMARK = OWN_COLUMNS = "evogo_round", "evogo_status", "evogo_remark"


def columns_of(run: Run, ids: Array) -> dict[str, list[Any]]:
    """The id, the variables, the outcomes, all else that was recorded, and the run's own three.

    An outcome is None while it is pending, and NaN if it failed or is missing.
    """
    archive, entries, listed = run.archive, run.archive.entries[ids], ids.tolist()
    settings = {k: v.tolist() for k, v in run.space.to_columns(archive.rows[ids]).items()}
    recorded: dict[str, list[Any]] = {}
    for source, columns in ((archive.unplaced, settings), (archive.measured, recorded)):
        for row, point_id in enumerate(listed):
            for name, value in source.get(point_id, {}).items():
                if name not in columns:
                    columns[name] = [None] * len(ids)
                columns[name][row] = value
    outcomes = run.standing(ids).outcomes.astype(object)
    outcomes[entries["pending"]] = None
    modelled = dict(zip(run.goals.names, outcomes.T.tolist(), strict=True))
    notes = {
        name: [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in cells]
        for name, cells in recorded.items()
        if name not in modelled
    }
    own = {
        ROUND: entries["generation"].tolist(),
        STATUS: statuses(run, ids).tolist(),
        REMARK: _remarks(run, listed),
    }
    table: dict[str, list[Any]] = {}
    for name, cells in (*settings.items(), *modelled.items(), *notes.items(), *own.items()):
        while name in table or name == ID:
            name += "_"
        table[name] = cells
    return {ID: listed} | table


def statuses(run: Run, ids: Array) -> Array:
    entries, standing = run.archive.entries[ids], run.standing(ids)
    conditions = {
        "withdrawn": entries["aside"] == Aside.WITHDRAWN,
        "outside": entries["aside"] == Aside.OUTSIDE,
        "pending": entries["pending"],
        "failed": standing.failed,
        "infeasible": ~standing.feasible,
    }
    return np.select(list(conditions.values()), list(conditions), "done")


def _remarks(run: Run, ids: list[int]) -> list[str]:
    """Why a point failed, and what a correction replaced."""
    remarks = {point_id: [reason] for point_id, reason in run.archive.reasons.items()}
    for amendment in (a for a in run.amendments if a["action"] == "retried"):
        for point_id, why in zip(amendment["ids"], amendment["before"]["reasons"], strict=True):
            remarks.setdefault(point_id, []).append(f"tried again after {why or 'a failure'}")
    for amendment in (a for a in run.amendments if a["action"] == "corrected"):
        before = amendment["before"]
        for index, point_id in enumerate(amendment["ids"]):
            was = {run.goals.names[0]: before["values"][index]} | before["outcomes"][index]
            now = {run.goals.names[0]: run.archive.entries["value"][point_id]}
            now |= run.archive.measured.get(point_id, {})
            if before["names"] == run.space.names:
                was |= dict(zip(before["names"], before["rows"][index], strict=True))
                now |= dict(zip(before["names"], run.archive.rows[point_id], strict=True))
            remarks.setdefault(point_id, []).extend(
                f"{name} was {_shown(run, name, value)}"
                for name, value in was.items()
                if value == value and value != now.get(name)
            )
    return ["; ".join(remarks.get(point_id, ())) for point_id in ids]


def _shown(run: Run, name: str, value: Any) -> str:
    if hasattr(run.space.variables.get(name), "choices"):
        return "another choice"
    return f"{value:.15g}" if isinstance(value, float) else repr(value)
