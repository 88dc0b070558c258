"""After a change of the space: points in what is new, whatever the old data suggest."""

from collections.abc import Sequence

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.archive import Origin
from evogo_keras.search.batch import fresh
from evogo_keras.search.method import Rng
from evogo_keras.space import Array, Space
from evogo_keras.space.design import uniform_rows
from evogo_keras.space.points import option_index
from evogo_keras.space.sampling import latin_hypercube
from evogo_keras.space.variables import Choice, Levels, Variable

_PARENTS = 8  # the best points, which keep their other variables
_TRIES = 32  # for a new option, since constraints may spoil most


def frontier_rows(run: Run, count: int, most: int, taken: Array, rng: Rng) -> Array:
    """Up to `count` rows: one for each added option, then up to `most` in all for wider ranges."""
    changes = [a for a in run.amendments if a["action"] == "changed"]
    since = changes[-1]["points"] if changes else 0
    if not since:
        return taken[:0]
    former = [Space.from_tables(**change["before"]["space"]) for change in changes]
    parents, rows = _parents(run, rng), taken
    for column, value in _untried(run, former):
        tried = np.vstack([parents, uniform_rows(run.region, _TRIES, rng)])
        tried[:, column] = value
        tried = _fresh(run, tried, rows, rng)
        rows = np.vstack([rows, tried[tried[:, column] == value][:1]])

    made = np.sum(run.archive.entries["origin"][since:] == Origin.FRONTIER)
    # Changes with no point between them count as one.
    old = former[[change["points"] for change in changes].index(since)]
    if made < run.population_size // 2 and (left := most - (len(rows) - len(taken))) > 0:
        rows = np.vstack([rows, _fresh(run, _spread(run, old, parents, left, rng), rows, rng)])
    return rows[len(taken) :][:count]


def _parents(run: Run, rng: Rng) -> Array:
    ids = run.archive.finished_ids()
    standing = run.standing(ids)
    ranking = standing.ranking()
    best = ids[ranking[~standing.failed[ranking]][:_PARENTS]]
    return (
        run.space.snapped(run.archive.rows[best]) if len(best) else uniform_rows(run.region, 1, rng)
    )


def _untried(run: Run, former: list[Space]) -> list[tuple[int, object]]:
    """The column and the number of each added option or level that no point has."""
    used, found = run.archive.rows[run.archive.active_ids()], []
    for column, (name, variable) in enumerate(run.space.variables.items()):
        listed: Sequence[object] = getattr(variable, "choices", getattr(variable, "levels", ()))
        for index, value in enumerate(listed):
            number = index if isinstance(variable, Choice) else value
            is_added = not all(_has(space.variables.get(name), value) for space in former)
            if is_added and number not in used[:, column]:
                found.append((column, number))
    return found


def _has(variable: Variable | None, value: object) -> bool:
    if isinstance(variable, Choice):
        return option_index(variable, value) is not None
    return variable is not None and (not isinstance(variable, Levels) or value in variable.levels)


def _spread(run: Run, old: Space, parents: Array, count: int, rng: Rng) -> Array:
    """Parents whose wider variables cover their whole ranges. Half lie beyond the old box."""
    space = run.space
    low, high = parents[0].copy(), parents[0].copy()  # which a new variable was held at
    for column, name in enumerate(space.names):
        if name in old.names:
            low[column], high[column] = (e[old.names.index(name)] for e in (old.low, old.high))
    wider = [c for c in space.numeric if space.low[c] < low[c] or space.high[c] > high[c]]
    if not wider:
        return parents[:0]
    rows = parents[np.arange(count) % len(parents)]
    drawn = space.from_quantiles(latin_hypercube(count, len(space.free), rng))
    rows[:, wider] = drawn[:, wider]
    for row in rows[::2]:
        if ((low <= row) & (row <= high))[wider].all():
            column = rng.choice(wider)
            below = max(low[column] - space.low[column], 0)
            offset = rng.uniform(-below, max(space.high[column] - high[column], 0))
            row[column] = offset + (low if offset < 0 else high)[column]
    return space.snapped(rows)


def _fresh(run: Run, rows: Array, taken: Array, rng: Rng) -> Array:
    return fresh(run, run.region.repaired(rows, rng), taken)
