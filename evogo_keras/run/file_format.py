"""Format 3: a run as a sequence of records. None of them is a pickle."""

import io
import json
from collections.abc import Iterable, Iterator, Sized
from typing import Any, NamedTuple

import numpy as np

from evogo_keras.run.archive import PROPOSAL
from evogo_keras.run.run import Run
from evogo_keras.run.state import Cursor, Frame, SearchState, Trace
from evogo_keras.space import Array
from evogo_keras.space.goals import ARGUMENTS

FORMAT_VERSION = 3
#: All that migrates formats 1 and 2, whose records mean the same: what their first record lacks.
_ADDED = dict.fromkeys(("constraints", *ARGUMENTS))

Record = tuple[str, bytes]  # its kind, and its content

_VALUE = np.dtype([("id", "<i8"), ("value", "<f8")])
_RECORD_BYTES = 2**26


class Extent(NamedTuple):
    """How much of a run there is, or has been written."""

    points: int = 0
    values: int = 0
    traces: int = 0
    moves: int = 0
    amendments: int = 0

    @classmethod
    def of(cls, run: Run) -> "Extent":
        archive = run.archive
        parts: list[Sized] = [archive, archive.arrivals, run.traces, archive.moved, run.amendments]
        return cls(*map(len, parts))


def header(run: Run) -> Record:
    for name, table in run.space.describe()["variables"].items():
        for option in table.get("choices", ()):
            if not isinstance(option, str | int | float | None):
                raise ValueError(
                    f"A saved run holds only text, numbers, booleans and None as choices, and "
                    f"{name!r} has {option!r}. Use names, and look them up in the objective."
                )
    return "run", json.dumps(run.describe()).encode()


def additions(run: Run, written: Extent | None) -> Iterator[Record]:
    """The records of what the run has gained. After an amendment, it is written from the start."""
    if written is None:
        yield header(run)
        written = Extent()
    archive, layout = run.archive, _point_layout(run)
    rows_a_record = _RECORD_BYTES // layout.itemsize
    for start in range(written.points, len(archive), rows_a_record):
        part = slice(start, start + rows_a_record)
        points = np.empty(len(archive.rows[part]), layout)
        points["row"] = archive.rows[part]
        points["proposal"] = archive.proposals(part)
        yield "points", points.tobytes()
    if len(archive) > written.points:
        yield "cursor", _cursor_bytes(run.cursor)
    if moved := [i for i in archive.moved[written.moves :] if i < written.points]:
        yield "settings", _packed({"ids": moved, "rows": archive.rows[moved]})
    ids = archive.arrivals[written.values :]
    if len(run.amendments) > written.amendments:
        aside = np.flatnonzero(archive.entries["aside"])
        ids += aside[~archive.entries["pending"][aside]].tolist()
        why = dict(zip(aside.tolist(), archive.entries["aside"][aside].tolist(), strict=True))
        amended = {"log": run.amendments, "aside": why, "unplaced": archive.unplaced}
        yield "amendments", json.dumps(amended, default=_plain).encode()
    if ids:
        yield "values", np.rec.fromarrays([ids, archive.entries["value"][ids]], _VALUE).tobytes()
    if reasons := {i: archive.reasons[i] for i in ids if i in archive.reasons}:
        yield "reasons", json.dumps(reasons).encode()
    noted = ids if written.points else archive.measured  # a pending point may have notes too
    if measured := {i: archive.measured[i] for i in noted if i in archive.measured}:
        yield "outcomes", json.dumps(measured).encode()
    for trace in run.traces[written.traces :]:
        losses = {f"loss.{name}": values for name, values in trace.losses.items()}
        moves = {"inputs": trace.inputs, "outputs": trace.outputs}
        yield "trace", _packed({"generation": trace.generation, **moves, **losses})


def replay(records: Iterable[Record]) -> Run:
    """The run that the records describe."""
    stream = iter(records)
    run = Run.from_description(_ADDED | json.loads(next(stream)[1]))
    values, is_altered = [], False
    for kind, content in stream:
        if kind == "points":
            points = np.frombuffer(content, _point_layout(run))
            run.archive.add(points["row"], points["proposal"])
        elif kind == "values":
            values.append(content)
        elif kind == "reasons":
            run.archive.reasons |= {int(i): text for i, text in json.loads(content).items()}
        elif kind == "outcomes":
            run.archive.measured |= {int(i): row for i, row in json.loads(content).items()}
        elif kind == "settings":
            moved, is_altered = _unpacked(content), True
            run.archive.rows[moved["ids"]] = moved["rows"]
        elif kind == "amendments":
            amended, is_altered = json.loads(content), True
            run.amendments = amended["log"]
            run.archive.unplaced = {int(i): row for i, row in amended["unplaced"].items()}
            aside = amended["aside"]
            run.archive.entries["aside"][list(map(int, aside))] = list(aside.values())
        elif kind == "cursor":
            run.cursor = _cursor(_unpacked(content), type(run.cursor.state))
        else:
            arrays = _unpacked(content)
            moves = arrays["inputs"], arrays["outputs"]
            run.traces.append(Trace(int(arrays["generation"]), _group(arrays, "loss"), *moves))
    arrived = np.frombuffer(b"".join(values), _VALUE)
    run.archive.finish(arrived["id"], arrived["value"])
    if is_altered:
        run.archive.reindex()
    return run


def _plain(value: object) -> object:
    """NumPy's scalars, and the text of a removed option that was an object."""
    return value.item() if isinstance(value, np.generic) else str(value)


def _point_layout(run: Run) -> np.dtype[np.void]:
    return np.dtype([("proposal", PROPOSAL), ("row", "<f8", (len(run.space.names),))])


def _cursor_bytes(cursor: Cursor[Any]) -> bytes:
    arrays: dict[str, Any] = {"entered_at": cursor.entered_at, "trained_at": cursor.trained_at}
    for prefix, state in (("state", cursor.state), ("successor", cursor.successor)):
        if state is not None:
            fields = dict(vars(state))
            if frame := fields.pop("frame", None):
                fields |= {"origin": frame.origin, "basis": frame.basis}
            arrays |= {f"{prefix}.{name}": value for name, value in fields.items()}
    return _packed(arrays)


def _cursor(arrays: dict[str, Array], kind: type[SearchState]) -> Cursor[Any]:
    def state(stored: dict[str, Array]) -> SearchState:
        values: dict[str, Any] = {k: v if v.ndim else v.item() for k, v in stored.items()}
        if "basis" in values:
            values["frame"] = Frame(values["origin"], values["basis"])
        # Format 1 has the adaptive preset's fields for both presets.
        return kind(**{name: values[name] for name in vars(kind()) if name in values})

    successor = _group(arrays, "successor")
    return Cursor(
        state(_group(arrays, "state")),
        int(arrays["entered_at"]),
        state(successor) if successor else None,
        int(arrays["trained_at"]),
    )


def _group(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {k.partition(".")[2]: v for k, v in arrays.items() if k.startswith(f"{prefix}.")}


def _packed(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def _unpacked(content: bytes) -> dict[str, Array]:
    return dict(np.load(io.BytesIO(content), allow_pickle=False))
