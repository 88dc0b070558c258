"""How the population moves: with γ, then by what the batch showed."""

from dataclasses import replace

import numpy as np
from scipy import special

from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.costs import standardized, without_failures
from evogo_keras.run.state import AdaptiveState, Frame
from evogo_keras.search.population import children
from evogo_keras.search.population.data import quadratic_terms, radii
from evogo_keras.space import Array, Space

_LEAST_SCALE = 0.35  # of the last spread; a quicker shrinking outruns what the GP knows
_SURE, _SUREST = 3e-3, 3e-5  # unexplained shares, between which that limit falls a hundredfold
_STEP_SHARE = 1.1  # the spread covers a next step a little longer than the last
_STANDARD_ERRORS = 4.0  # of the predicted optimum, which the spread covers too
_LEAST_DRAWS, _BEYOND_CHANCE = 10, 3.0  # that give a deviation; and a gap, in such deviations
_ELITE_PULL = 0.6  # the error keeps at most 1 - this times the elites' share of the spread
_AGREEMENT_GAIN = 2.0  # two steps in one direction raise the trust e² times
_ELITE_SHARES = (0.1, 0.8)  # both kinds of offspring keep enough to prove themselves
_UNEXPLAINED_SHARE = 0.7  # the children's least, if the GP explains nothing
_WINNERS = 20  # one in so many of a batch counts as a winner
_MOSTLY = 0.7  # of the winners, and of the variance
_ELSEWHERE = 3  # radii from the centre, beyond which a told point shows another region
_LEAST_EXPLAINED, _LEAST_UNEXPLAINED = 1e-3, 1e-12  # keep the odds of R² finite and above 0
_MOST_ELONGATED = 1e7  # about what the float32 networks resolve
_WIDEST_SPREAD = 0.35  # a little more than that of the whole box
_WIDEST_AXES = (0.16, 0.26)  # the same for a diagonal frame, at R² = 0 and 1
_NARROWEST_SPREAD = 1e-14  # about what float64 resolves in the cube
_CONVERGED_SPREAD = 1e-10  # below this, a restart is worth more than further digits
_PATIENCE = 6  # batches without a better point or a better median
_DISCRETE_CHANGE = 0.3  # the least chance that an offspring differs in a discrete variable


def moved(
    state: AdaptiveState, old: Frame, centre: Array, matrix: Array, space: Space
) -> AdaptiveState:
    """The offspring's state: the frame's image under γ's affine part.

    A move that goes on where the last one stopped shows that the surrogate was trusted too
    little, and one that turns back, too much.
    """
    origin = np.clip(old.to_cube(centre[None])[0], 0, 1)
    if matrix.ndim == 1:
        # Where a diagonal model explains little, a wide population only hides the slope.
        basis, widest = old.basis * matrix, np.interp(state.reliability, (0, 1), _WIDEST_AXES)
        if basis.ndim == 1:
            basis = np.minimum(basis, widest)
        else:  # scaling its rows would tilt the valley that Newton steps have found
            basis *= np.minimum(1, widest / np.linalg.norm(basis, axis=0))
    else:
        left, lengths, right = np.linalg.svd(old.basis @ matrix)
        narrowest = max(lengths[0] / _MOST_ELONGATED, _NARROWEST_SPREAD)
        basis = left * np.clip(lengths, narrowest, _WIDEST_SPREAD) @ right
    factors = np.maximum(1, _least_spreads(space, origin) / Frame(origin, basis).spreads)

    trust = state.trust
    if len(state.step):
        last = old.to_local(old.origin + state.step[None])[0]
        cosine = last @ centre / (np.linalg.norm(last) * np.linalg.norm(centre) or 1.0)
        trust = float(np.sqrt(trust) * np.exp(_AGREEMENT_GAIN * cosine))  # older moves fade
    frame = Frame(origin, (basis.T * factors).T)
    return replace(state, frame=frame, step=origin - old.origin, trust=trust)


def reviewed(
    state: AdaptiveState, evaluated: Evaluated, space: Space, population_size: int, next_id: int
) -> AdaptiveState:
    """The state once its batch is evaluated: restarted, moved to the elites, or as it was."""
    if state.frame is None:
        return state
    if _is_finished(state.frame, evaluated, space, population_size):
        return AdaptiveState(first_id=next_id)
    ranking = np.argsort(without_failures(evaluated.costs), kind="stable")
    best = evaluated[ranking[:1]]
    is_foreign = best.origins[0] in (Origin.TOLD, Origin.CHOSEN)
    is_news = is_foreign and best.generations[0] == evaluated.generations[-1]
    if is_news and radii(state.frame.to_local(best.cube))[0] > _ELSEWHERE:
        return AdaptiveState(state.first_id)  # the user or the pool knows a better region

    batch = latest_batch(evaluated, population_size)
    kind_shares = children.kind_shares_after(state.kind_shares, batch)
    batch = batch.where(batch.origins != Origin.REFINED)  # near copies of the best always "win"
    winners = batch[np.argsort(without_failures(batch.costs), kind="stable")]
    winners = winners[: max(2, len(batch) // _WINNERS)]
    is_child = np.isin(winners.origins, children.RIVALS)
    share = float(np.clip((state.elite_share + is_child.mean()) / 2, *_ELITE_SHARES))
    frame = state.frame
    if is_child.mean() > _MOSTLY and state.reliability < _MOSTLY:
        frame = replace(frame, origin=(frame.origin + winners.cube[is_child].mean(axis=0)) / 2)
    return replace(state, frame=frame, elite_share=share, kind_shares=kind_shares)


def latest_batch(evaluated: Evaluated, population_size: int) -> Evaluated:
    """A population's worth of the latest points, or the whole batch if that was larger."""
    is_latest = evaluated.generations == evaluated.generations[-1]
    is_latest &= evaluated.origins != Origin.TOLD
    is_latest[-population_size:] = True
    return evaluated.where(is_latest)


def with_more_children(state: AdaptiveState, point_count: int, dim: int) -> AdaptiveState:
    """A GP that has the points for a quadratic, and still predicts badly, gives way to them."""
    least = _UNEXPLAINED_SHARE * (1 - state.reliability) * (point_count >= quadratic_terms(dim))
    return replace(state, elite_share=max(state.elite_share, least))


def is_centred_on_a_well(batch: Evaluated) -> bool:
    """Whether the probes lie further below the ordinary draws than a quadratic bowl allows.

    Around a bowl's bottom, the draws' mean is at most √(d / 2) of their deviations above it.
    """
    batch = batch.where(np.isfinite(batch.costs))
    is_probe, is_draw = batch.origins == Origin.PROBE, batch.origins == Origin.GENERATED
    if not is_probe.any() or is_draw.sum() < _LEAST_DRAWS:
        return False
    costs = standardized(np.r_[batch.costs[is_probe], batch.costs[is_draw]])
    probes, draws = np.split(costs, [is_probe.sum()])
    deviations = max(np.sqrt(batch.cube.shape[1] / 2), _BEYOND_CHANCE)
    return bool(draws.mean() - np.median(probes) > deviations * draws.std())


def rescaled(
    matrix: Array,
    centre: Array,
    state: AdaptiveState,
    point_count: int,
    has_gp: bool,
    is_on_a_well: bool,
) -> Array:
    """γ's matrix, as narrow as it can be with the optimum still inside the population.

    That may lie a step's length ahead, or a few standard errors to the side. The error counts
    for less where the elites' children win, since short steps pay there. A diagonal GP that
    leaves almost nothing unexplained needs no room ahead, and so can leap over a band of ripples.
    Another surrogate may be as exact in a curved valley, where the way is still long.
    A diagonal GP sees one radius only, so the probes must tell of a well in the middle.
    """
    trained = np.exp(np.log(np.linalg.eigvalsh(matrix) if matrix.ndim == 2 else matrix).mean())
    ahead = min(_STEP_SHARE * radii(centre[None])[0], 1)
    odds = max(state.reliability, _LEAST_EXPLAINED) / max(1 - state.reliability, _LEAST_UNEXPLAINED)
    error = np.sqrt(len(centre) / (odds * point_count))
    aside = min(_STANDARD_ERRORS * error, 1 - _ELITE_PULL * state.elite_share, trained)
    if is_on_a_well and matrix.ndim == 1:
        aside = min(aside, _LEAST_SCALE)
    least = max(_LEAST_SCALE, ahead)
    is_determined = point_count >= 2 * (2 * len(centre) + 1)  # two points for each coefficient
    if has_gp and matrix.ndim == 1 and is_determined:
        least *= min(1, max(1 - state.reliability, _SUREST) / _SURE)
    return np.asarray(matrix * max(least, aside) / trained)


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
