"""The method for runs with contexts: γ learns the best design for each, and makes the batch.

Its state is γ's weights, which are kept from round to round.
"""

import json
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.config import Config
from evogo_keras.run import Run
from evogo_keras.search import pool
from evogo_keras.search.batch import Batch, Moves
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.pool.parents import neighbours
from evogo_keras.space import Array
from evogo_keras.space.constraints import FUNCTION
from evogo_keras.space.design import first_rows, uniform_rows
from evogo_keras.space.sampling import stratified_normals

if TYPE_CHECKING:
    from evogo_keras.models import BestDesign
    from evogo_keras.models.loop import Callbacks

_PARENTS = (4, 16)  # designs that γ starts from: one for each basin, or each good set of options
_COMPARED = (128, 24)  # the designs that those are picked from, and in how many contexts
_STEPS = (3, 10)  # times `train_steps`: for a batch, and for the answer
_OPTIMISM = 0.6  # the most deviations that a point hopes for; with more, it goes to the corners
_SCATTER = (0.02, 0.1)  # in ranges; a slope is learnt only from points beside the best
_VARIED = 4  # neighbours of each offspring, which have other options


def generation(
    run: Run,
    outcomes: Outcomes,
    held: Array,
    taken: Array,
    loans: Loans,
    callbacks: "Callbacks",
    rng: Rng,
) -> tuple[Batch, Array, Array]:
    """A point for each row of `held`; which of them are new and allowed; and γ's new weights."""
    from evogo_keras.search.contexts.training import trained

    space, count, parents = run.space, len(held), _parents(outcomes, rng)
    steps, weights = _STEPS[0] * (run.config.train_steps or 0), run.cursor.state.weights
    given = outcomes.hopeful(), parents, _OPTIMISM, steps, weights, run.config
    trainer, losses = trained(*given, loans, callbacks, rng)
    spread = np.resize(first_rows(run.region, count, rng), held.shape)
    is_drawn = np.isnan(held) & np.isin(np.arange(held.shape[1]), space.contexts)
    held = np.where(is_drawn, spread, held)

    region = run.region.holding(np.repeat(held, len(parents), axis=0))
    starts, optimism = region.pinned(np.tile(parents, (count, 1))), rng.uniform(0, _OPTIMISM, count)
    offspring = region.repaired(trainer.moved(region, starts, optimism.repeat(len(parents))), rng)
    rows = _most_hopeful(outcomes, offspring.reshape(count, len(parents), -1), optimism)
    if space.options.keys() - set(space.contexts):
        varied = np.repeat(rows, _VARIED + 1, axis=0).reshape(count, _VARIED + 1, -1)
        for column in space.options:
            is_changed = rng.random((count, _VARIED)) < 1 / len(space.options)
            options = rng.integers(space.high[column] + 1, size=is_changed.shape)
            varied[:, 1:, column] = np.where(is_changed, options, varied[:, 1:, column])
        region = run.region.holding(np.repeat(held, _VARIED + 1, axis=0))
        varied = region.repaired(varied.reshape(-1, rows.shape[1]), rng).reshape(varied.shape)
        rows = _most_hopeful(outcomes, varied, optimism)

    cube, numbers, region = space.encode(rows), len(space.numeric), run.region.holding(held)
    lengths = _SCATTER[0] * (_SCATTER[1] / _SCATTER[0]) ** rng.random((count, 1))
    cube[:, :numbers] += lengths * rng.standard_normal((count, numbers))
    rows = region.repaired(space.decode(cube), rng)
    is_new = run.archive.is_new(np.vstack([taken, rows]))[len(taken) :] & region.allows(rows)
    batch = pool.expected(outcomes, rows[is_new], Moves(losses, starts, offspring))
    return batch, is_new, trainer.weights()


def best_design(
    outcomes: Outcomes, weights: Array, config: Config, described: list[object], loans: Loans
) -> "BestDesign":
    """γ, trained on from these weights without optimism."""
    from evogo_keras.layers.coordinates import Units
    from evogo_keras.layers.serialization import fresh_copy
    from evogo_keras.models import BestDesign
    from evogo_keras.search.contexts.training import movable, trained

    rng, steps = outcomes.evidence.rng("model"), _STEPS[1] * (config.train_steps or 0)
    parents = _parents(outcomes, rng)
    trainer, _ = trained(outcomes, parents, 0, steps, weights, config, loans, None, rng)
    gamma, units = fresh_copy(trainer.model.generator), Units.of(outcomes.space)
    constraints = [item for item in described if item != FUNCTION]
    limits = json.dumps([constraints, outcomes.evidence.standing.goals.describe()])
    model = BestDesign(gamma, units, len(parents), limits, name="evogo")
    model.parents.assign(parents)
    model.movable.assign(movable(outcomes.space, parents))
    return model


def _parents(outcomes: Outcomes, rng: Rng) -> Array:
    """A few designs, of which the GPs expect one to do well in any context."""
    space, contexts = outcomes.space, outcomes.space.contexts
    fitted = next(iter(outcomes.fits.values())).rows
    known = space.snapped(outcomes.evidence.rows[fitted[: _COMPARED[0]]])
    if has_options := bool(space.options.keys() - set(contexts)):
        varied = neighbours(replace(outcomes, elites=known), known, _COMPARED[0], rng)
        known = np.vstack([known, varied])
    rows = np.repeat(known[:, None], _COMPARED[1], axis=1)
    drawn = np.resize(uniform_rows(outcomes.region, _COMPARED[1], rng), rows.shape[1:])
    rows[..., contexts] = drawn[:, contexts]
    costs, kept = _costs(outcomes, rows, np.zeros(len(rows))), list[int]()
    lowest = costs.max(axis=0)
    for _ in range(_PARENTS[has_options]):
        # A tie goes to the design that is best on average.
        totals = np.minimum(costs, lowest).sum(axis=1) + 1e-6 * costs.sum(axis=1)
        kept.append(int((totals + 1e9 * np.isin(np.arange(len(known)), kept)).argmin()))
        lowest = np.minimum(lowest, costs[kept[-1]])
    return np.asarray(space.canonical(known[kept]))


def _most_hopeful(outcomes: Outcomes, rows: Array, optimism: Array) -> Array:
    return np.asarray(rows[np.arange(len(rows)), _costs(outcomes, rows, optimism).argmin(axis=1)])


def _costs(outcomes: Outcomes, rows: Array, optimism: Array) -> Array:
    """Of several rows for each optimism, as in γ's loss."""
    from evogo_keras.search.contexts.training import PENALTY

    flat, hope = rows.reshape(-1, rows.shape[2]), np.repeat(optimism, rows.shape[1])
    mean, std = outcomes.marginals(flat)
    draws = outcomes.derived(flat, mean + std * stratified_normals(len(mean), 16))
    costs = draws[0].mean(axis=1) - hope * draws[0].std(axis=1)
    costs += PENALTY * outcomes.objectives.violation(np, draws).mean(axis=1)
    return np.asarray(costs.reshape(rows.shape[:2]))
