"""How the adaptive preset's population moves: with γ, then by what the batch showed."""

from dataclasses import replace

import numpy as np
from scipy import special

from evogo_keras._knobs import K
from evogo_keras.archive import Evaluated, Origin
from evogo_keras.costs import without_failures
from evogo_keras.preparation.neighbourhood import radii
from evogo_keras.space import Array, Space
from evogo_keras.state import Frame, SearchState

_WIDEST_SPREAD = K("wide", 0.35)
_NARROWEST_SPREAD = 1e-14
_CONVERGED_SPREAD = 1e-10
_PATIENCE = 6  # batches without a better point or a better median
_DISCRETE_CHANGE = 0.3  # the least chance that an offspring differs in a discrete variable


def moved_frame(frame: Frame, centre: Array, matrix: Array, space: Space) -> Frame:
    """The frame of the offspring: the image of the old one under γ's affine part."""
    origin = np.clip(frame.to_cube(centre[None])[0], 0, 1)
    if matrix.ndim == 1:
        basis = frame.basis * matrix
    else:
        left, lengths, right = np.linalg.svd(frame.basis @ matrix)
        basis = (
            left
            * np.clip(lengths, max(lengths[0] * 1e-7, _NARROWEST_SPREAD), _WIDEST_SPREAD)
            @ right
        )
    spreads = Frame(origin, basis).spreads
    wanted = np.maximum(spreads, _least_spreads(space, origin))
    if matrix.ndim == 1:
        wanted = np.minimum(wanted, _WIDEST_SPREAD)
    return Frame(origin, (basis.T * (wanted / spreads)).T)


def reviewed(
    state: SearchState, evaluated: Evaluated, space: Space, population_size: int, next_id: int
) -> SearchState:
    """The state once its batch is evaluated: restarted, moved to the elites, or as it was."""
    if state.frame is None:
        return state
    if _is_finished(state.frame, evaluated, space, population_size):
        return SearchState(first_id=next_id)
    ranking = np.argsort(without_failures(evaluated.costs), kind="stable")
    best = evaluated[ranking[:1]]
    is_news = best.origins[0] == Origin.TOLD and best.generations[0] == evaluated.generations[-1]
    if is_news and radii(state.frame.to_local(best.cube))[0] > 3:
        return SearchState(state.first_id)  # the user knows a better region

    batch = evaluated[-population_size:]
    winners = batch[np.argsort(without_failures(batch.costs), kind="stable")]
    winners = winners[: max(2, len(batch) // 20)]
    is_child = winners.origins == Origin.ELITE
    lo, hi = K("eshare", (0.1, 0.8))
    share = float(np.clip((state.elite_share + is_child.mean()) / 2, lo, hi))
    frame = state.frame
    if is_child.mean() > K("ewin", 0.7) and state.reliability < K("erel", 0.7):
        frame = Frame(
            frame.origin + K("emove", 0.5) * (winners.cube[is_child].mean(axis=0) - frame.origin),
            frame.basis,
        )
    return replace(state, frame=frame, elite_share=share)


def _least_spreads(space: Space, origin: Array) -> Array:
    """Discrete variables keep a spread at which their neighbouring values are still tried."""
    widths = space.step_widths(origin)
    chance = _DISCRETE_CHANGE / max(np.count_nonzero(widths), 2)
    least = widths / 2 / -special.ndtri(chance / 2)
    return np.asarray(np.clip(least, _NARROWEST_SPREAD, _WIDEST_SPREAD))


def _is_finished(frame: Frame, evaluated: Evaluated, space: Space, population_size: int) -> bool:
    """Whether the population has converged, or has stopped finding anything better."""
    continuous = frame.spreads[space.step_widths(frame.origin) == 0]
    if len(continuous) and continuous.max() < _CONVERGED_SPREAD:
        return True
    recent = _PATIENCE * population_size
    if len(evaluated) < recent + population_size:
        return False
    costs = without_failures(evaluated.costs)
    before, last = costs[-recent - population_size : -recent], costs[-population_size:]
    no_better_point = costs[-recent:].min() >= costs[:-recent].min()
    return bool(no_better_point and np.median(last) >= np.median(before))
