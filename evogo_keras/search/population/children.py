"""Children of the best points. They need no model, so they carry the search on rugged functions.

A child is a start plus a step of γ's shape. Its kind says where it starts, and how far it steps.
"""

from typing import NamedTuple

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.costs import without_failures
from evogo_keras.run.state import AdaptiveState
from evogo_keras.search.method import Rng, Sample
from evogo_keras.space import Array

_OF_TWO_PARENTS = (Origin.CROSSED, Origin.SPLICED, Origin.MUTATED)
#: The kinds that compete for the children's share, in the order of `AdaptiveState.kind_shares`.
RIVALS = (Origin.ELITE, *_OF_TWO_PARENTS)
#: The deviation of the logarithm of a step's length: a factor of two.
STEP_RANGE = 0.7
_STEP = 0.5  # the median, in spreads
_SHORT_STEPS = (0.01, 0.25)  # in spreads
_MUTATED_VARIABLES = 3  # on average
_MUTATIONS = (0.05, 0.8)  # of a variable's range, however narrow the population has become
_FIRST_PARENTS, _LEAST_PARENTS = 1.5, 4  # the former times the root of the population's size
_APART = 0.25  # spreads between two parents, since crossing near copies makes nothing new
_CONSIDERED = 20  # best points for each parent
_REFINED_SHARE = 0.2  # of the children
_WINNERS, _LEAST_WINNERS = 10, 3  # one in so many of a batch
_LEAST_KIND_SHARE = 0.08  # a mutation seldom wins, but may then gain much


class Children(NamedTuple):
    """In local coordinates."""

    parents: Array
    starts: Array
    lengths: Array


def parents_among(ranked: Array, population_size: int) -> Array:
    """The best of these local points that lie apart: many after one batch, and then ever fewer."""
    batches = max(1, len(ranked) / population_size)
    wanted = max(_LEAST_PARENTS, round(_FIRST_PARENTS * np.sqrt(population_size) / batches))
    left, parents = ranked[: _CONSIDERED * wanted], list[Array]()
    while len(left) and len(parents) < wanted:
        parents.append(left[0])
        left = left[np.mean((left - left[0]) ** 2, axis=1) > _APART**2]
    return np.array(parents)


def shares(state: AdaptiveState, config: AdaptiveConfig) -> dict[Origin, float]:
    """Each kind's share of a batch."""
    refined = _REFINED_SHARE * config.refinement
    rivals = state.kind_shares * [True, config.crossover, config.crossover, config.mutation]
    rivals = rivals / rivals.sum() * (1 - refined)
    parts = state.elite_share * np.append(rivals, refined)
    return dict(zip((*RIVALS, Origin.REFINED), parts, strict=True))


def kind_shares_after(before: Array, batch: Evaluated) -> Array:
    """The kinds that the batch tried move halfway to their parts of its best children."""
    ranked = batch.origins[np.argsort(without_failures(batch.costs), kind="stable")]
    ranked = ranked[np.isin(ranked, RIVALS)]
    if len(ranked) < _LEAST_WINNERS:
        return before
    winners = ranked[: max(_LEAST_WINNERS, len(batch) // _WINNERS)]
    won = _by_rank(len(winners)) @ (winners[:, None] == np.array(RIVALS))
    is_tried = np.isin(RIVALS, ranked)
    after = np.where(is_tried, (before + won * before[is_tried].sum()) / 2, before)
    after = np.maximum(after, _LEAST_KIND_SHARE)
    return np.asarray(after / after.sum())


def of_kinds(kinds: Array, data: Sample, rng: Rng) -> Children:
    chosen = rng.choice(len(data.parents), len(kinds), p=_by_rank(len(data.parents)))
    lengths = rng.lognormal(np.log(_STEP), STEP_RANGE, (len(kinds), 1))
    is_short = kinds != Origin.ELITE
    lengths[is_short] = _log_uniform(_SHORT_STEPS, is_short.sum(), rng)

    parents = data.parents[chosen]
    if data.best is not None:
        parents[kinds == Origin.REFINED] = data.best
    starts, is_mixed = parents.copy(), np.isin(kinds, _OF_TWO_PARENTS)
    cube = _mixed(kinds[is_mixed], data.frame.to_cube(data.parents), chosen[is_mixed], rng)
    starts[is_mixed] = data.frame.to_local(cube)
    return Children(parents, starts, lengths)


def _mixed(kinds: Array, parents: Array, chosen: Array, rng: Rng) -> Array:
    """Uniform crossover, or two-point crossover and perhaps a mutation, in the unit cube."""
    shape = count, dim = len(kinds), parents.shape[1]
    others = (chosen + 1 + rng.integers(max(1, len(parents) - 1), size=count)) % len(parents)
    is_others = np.where(
        kinds[:, None] == Origin.CROSSED,
        rng.random(shape) < 0.5,
        _in_a_row(rng.integers(1, max(dim, 2), count), dim, rng),
    )
    cube = np.where(is_others, parents[others], parents[chosen])

    changed = np.maximum(1, rng.binomial(dim, min(1, _MUTATED_VARIABLES / dim), count))
    is_changed = _in_a_row(changed * (kinds == Origin.MUTATED), dim, rng)
    cube += is_changed * _log_uniform(_MUTATIONS, count, rng) * rng.standard_normal(shape)
    return np.asarray(np.clip(cube, 0, 1))


def _in_a_row(counts: Array, dim: int, rng: Rng) -> Array:
    """Marks so many variables that follow each other. Related ones tend to be listed together."""
    first = rng.integers(dim, size=(len(counts), 1))
    return np.asarray((np.arange(dim) - first) % dim < counts[:, None])


def _by_rank(count: int) -> Array:
    """CMA-ES's weights of the best, the second best and so on."""
    weights = np.log(count + 0.5) - np.log(np.arange(1, count + 1))
    return np.asarray(weights / weights.sum())


def _log_uniform(limits: tuple[float, float], count: int, rng: Rng) -> Array:
    low, high = np.log(limits)
    return np.exp(rng.uniform(low, high, (count, 1)))
