"""Rounding a batch to digits that an instrument can be set to."""

from collections.abc import Collection

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.archive import fingerprints
from evogo_keras.space import Array

_STEPS = 300  # at least so many across a range, or across ten times what recent points span
_LOG_STEPS = 100  # three significant digits
_RECENT = 10
_MOST_EXTRA_DIGITS, _SHARED_DIGITS = 12, 3
_TRIES = 64  # of rounding up or down at random, so that a sum stays exact


def round_pending(
    run: Run, ids: Array, given: Collection[str] = (), shared: Collection[str] = ()
) -> None:
    """Each point gets as few digits as keep it new, in its ranges and within the constraints.

    The `given` variables keep their values, and equal values of the `shared` ones stay equal.
    """
    space, archive = run.space, run.archive
    stated = set(fingerprints(np.vstack([run.x0, archive.rows[archive.finished_ids()]])))
    todo = ids[[key not in stated for key in fingerprints(archive.rows[ids])]]
    is_rounded = (space.gaps == 0) & ~np.isin(space.names, [*given])
    if not (is_rounded.any() and len(todo)):
        return
    is_shared = np.isin(space.names, [*shared])
    together, asked = np.flatnonzero(is_rounded & is_shared), archive.rows[todo]
    for extra in range(_SHARED_DIGITS if len(together) and len(todo) == len(ids) else 0):
        rows, digits = asked.copy(), _decimals(run, asked, together) + extra
        rows[:, together] = _rounded(asked[:, together], digits, 0.5)
        if _round_each(run, asked, rows, np.flatnonzero(is_rounded & ~is_shared)):
            break
    else:
        _round_each(run, asked, rows := asked.copy(), np.flatnonzero(is_rounded & ~is_shared))
    archive.move(todo, rows)


def _round_each(run: Run, asked: Array, rows: Array, columns: Array) -> bool:
    """Round these columns of `rows` in place. Returns whether that worked for all."""
    space, archive, region = run.space, run.archive, run.asked_region()
    rng, is_active = np.random.default_rng([len(archive), run.seed]), space.is_active(asked)
    decimals, is_done = _decimals(run, rows, columns), np.zeros(len(rows), bool)
    tries = _TRIES if region.constraints else 2
    for attempt in range(_MOST_EXTRA_DIGITS * tries):
        if not len(left := np.flatnonzero(~is_done)):
            break
        tried, digits = rows[left], decimals[left] + attempt // tries
        offsets = rng.random(digits.shape) if attempt % tries else 0.5
        tried[:, columns] = _rounded(tried[:, columns], digits, offsets)
        tried = space.canonical(np.clip(tried, space.low, space.high))
        is_new = archive.is_new(np.vstack([rows[is_done], tried]))[is_done.sum() :]
        is_new |= (tried == asked[left]).all(axis=1)
        is_alike = (space.is_active(tried) == is_active[left]).all(axis=1)
        good = np.flatnonzero(is_new & is_alike & region.allows(tried))
        rows[left[good]], is_done[left[good]] = tried[good], True
    return bool(is_done.all())


def _decimals(run: Run, rows: Array, columns: Array) -> Array:
    space = run.space
    recent = run.archive.rows[-max(len(rows), _RECENT) :, columns]
    ends, is_log = np.stack([space.low, space.high])[:, columns], space.is_log[columns]
    for values in (recent := recent.clip(*ends)), ends:
        np.log(values, out=values, where=is_log)
    widths, spans = ends[1] - ends[0], 10 * np.ptp(recent, axis=0)
    spans = np.where(spans > 0, np.minimum(widths, spans), widths)
    relative = np.minimum(1 / _LOG_STEPS, spans / _STEPS) * rows[:, columns]
    return np.asarray(-np.floor(np.log10(np.where(is_log, relative, spans / _STEPS))), int)


def _rounded(values: Array, decimals: Array, offsets: Array | float) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        counts = np.floor(values * 10.0**decimals + offsets)
    # Through text, since a product with a power of ten is not always the nearest float.
    pairs = zip(values.flat, counts.flat, decimals.flat, strict=True)
    exact = [float(f"{count:.0f}e{-d}") if np.isfinite(count) else v for v, count, d in pairs]
    return np.reshape(exact, values.shape) + 0.0
