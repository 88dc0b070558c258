"""A result as text or as JSON."""

import json
import math
import shlex

import numpy as np

from evogo_keras.run.front import hypervolume
from evogo_keras.run.result import Result
from evogo_keras.space import Array
from evogo_keras.tables.results import Summary
from evogo_keras.tables.rows import note_text

_FRONT_ROWS, _FRONT_COLUMNS = 20, 12
_MOST_COORDINATES = 30


def as_text(result: Result, is_reward: bool) -> str:
    failed = int(result.history.failed.sum())
    counts = f"{result.nfev:,} evaluations in {result.nit} batches, {failed} failed"
    device = f" Trained with {result.device}." if result.get("device") else ""
    lines = [f"{result.message} {counts}.{device}"]
    is_feasible = result.history.feasible.any()
    if result.history.space.contexts:
        lines += best(result)
    elif "hypervolume" in result and len(result.front):
        lines.append(front(result))
    elif "interval" in result:
        from evogo_keras.search.advice import estimate_text

        name = result.history.standing.goals.names[0]
        lines.append(f"best measured {name}: {result.best_measured:.8g}")
        lines.append(f"estimated {name}: {estimate_text(result.fun, *result.interval)}")
        lines += ["at the point that the model ranks best:", *point(result.x)]
    elif result.x is not None:
        label = "best" if is_feasible else "nearest"
        reward = f" (reward {-result.fun:.8g})" if is_reward else ""
        lines += [f"{label} measured value: {values(result)}{reward}", f"{label} point:"]
        lines += point(result.x)
    return "\n".join(lines)


def point(x: dict[str, object] | Array) -> list[str]:
    if isinstance(x, dict):
        return [f"  {name} = {value!r}" for name, value in x.items()]
    shown = np.array2string(x, 100, separator=", ", threshold=_MOST_COORDINATES)
    return [shown, *[f"--json prints all {len(x):,} coordinates."] * (len(x) > _MOST_COORDINATES)]


def told(counts: Summary) -> str:
    changes = {
        "corrected": counts.corrected,
        "that brought a missing outcome or a note": counts.completed,
        "left out": counts.skipped,
    }
    return (
        f"Recorded {counts.recorded:,} values, {counts.failed:,} of them failures. "
        f"{counts.known:,} rows were known already, and {counts.empty:,} have no value yet."
    ) + "".join(f" Rows {what}: {count:,}." for what, count in changes.items() if count)


def best(result: Result) -> list[str]:
    """The front, or the best point, if there is any."""
    if (space := result.history.space).contexts:
        given = " ".join(f"--given {shlex.quote(space.names[c] + '=...')}" for c in space.contexts)
        return [f"The best design depends on the context. Ask `evogo recommend {given}` for it."]
    if "hypervolume" in result and result.success:
        return [front(result)]
    label = "Best measured" if result.success else "Nothing is feasible yet. Nearest"
    return (
        [] if result.x is None else [f"{label} of {result.nfev:,}: {values(result)} at {result.x}"]
    )


def as_json(result: Result) -> str:
    fields = {name: value for name, value in result.items() if name not in ("history", "model")}
    fields |= {"front": result.front.to_dict("records")} if "front" in result else {}
    return json.dumps(finite(fields | {"failed": int(result.history.failed.sum())}))


def values(result: Result) -> str:
    """The best point's value, or its modelled outcomes by name."""
    if "outcomes" not in result:
        return f"{result.fun:.8g}"
    names = result.history.standing.goals.names
    return ", ".join(f"{name} = {result.outcomes[name]:.8g}" for name in names)


def front(result: Result) -> str:
    taken = [*result.history.space.names, *result.history.standing.goals.names]
    shown = result.front.drop(columns=list(result.history.standing.curves))
    notes = shown.drop(columns=taken, errors="ignore").fillna("").map(note_text)
    units = notes.columns.intersection([f"{name}_unit" for name in taken])
    shown = shown.assign(**notes).drop(columns=units)
    table = shown.to_string(index=False, max_rows=_FRONT_ROWS, max_cols=_FRONT_COLUMNS)
    size = f"{len(result.front):,} of {result.nfev:,} points"
    # The result's own reference follows the front, so its volume can fall as the front improves.
    standing, reference = result.history.conditions, result.history.standing.steady_reference
    volume = hypervolume(standing.costs[standing.front], reference)
    ends = zip(standing.goals.signs.items(), reference, strict=True)
    worst = ", ".join(f"{name} = {sign * end:.6g}" for (name, sign), end in ends)
    return f"The front has {size}, and a hypervolume of {volume:.6g} from {worst}:\n{table}"


def finite(value: object) -> object:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {name: finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
