"""The paper's data preparation (Algorithm 1): elites, the ε window and the η split."""

from dataclasses import replace

import numpy as np

from evogo_keras.config import PaperConfig
from evogo_keras.run.archive import Evaluated
from evogo_keras.run.costs import standardized, without_failures
from evogo_keras.run.state import Frame
from evogo_keras.search.method import TrainingData, superior_count
from evogo_keras.space import Array

_MOST_SURROGATE_POINTS = 2000  # a fit takes seconds from here on
_NARROWEST_RANGE = 1e-12  # so that a variable which has converged can be scaled


def capacity(config: PaperConfig, population_size: int) -> int:
    """The most points that the surrogate gets: the elites, and room for the window."""
    with_window = round(population_size * (1 + min(config.window_factor, 1)))
    return config.surrogate_points or min(with_window, _MOST_SURROGATE_POINTS)


def prepare(
    evaluated: Evaluated, config: PaperConfig, population_size: int, rng: np.random.Generator
) -> TrainingData:
    """Select, scale and split."""
    costs = without_failures(evaluated.costs)
    elites = _best(costs, population_size)
    window = _window(evaluated, costs, elites, config.window_factor)
    selected = np.concatenate([elites, window])

    cube, costs = evaluated.cube[selected], costs[selected]
    frame = Frame(cube.min(axis=0), np.maximum(np.ptp(cube, axis=0), _NARROWEST_RANGE))
    points = frame.to_local(cube)

    room = capacity(config, population_size)
    modelled = np.arange(min(room, len(points)))
    if len(elites) > room:
        modelled = np.sort(rng.choice(len(points), room, replace=False))
    split = superior_count(len(elites), config.split_factor)
    inferior = slice(split, None if config.window_in_pairs else len(elites))
    return TrainingData(
        frame,
        points[modelled],
        costs[modelled],
        inferior=points[inferior],
        inferior_costs=costs[inferior],
        superior=points[:split],
        superior_costs=costs[:split],
        parents=points[: len(elites)],
    )


def _best(costs: Array, count: int) -> Array:
    return np.argsort(costs, kind="stable")[:count]


def _window(evaluated: Evaluated, costs: Array, elites: Array, factor: float) -> Array:
    """The last generation's parents that have dropped out, but only just (line 5)."""
    earlier = np.flatnonzero(evaluated.generations < evaluated.generations.max())
    parents = earlier[_best(costs[earlier], len(elites))]
    dropped = parents[~np.isin(parents, elites)]
    scores = standardized(costs[np.concatenate([elites, dropped])])
    elite_scores, dropped_scores = np.split(scores, [len(elites)])
    return np.asarray(dropped[dropped_scores <= elite_scores.max() + factor * elite_scores.std()])


def augmented(
    data: TrainingData, synthetic: Array, predicted_costs: Array, split_factor: float
) -> TrainingData:
    """Synthetic points replace a small population, and are split by their predicted costs."""
    order = np.argsort(predicted_costs, kind="stable")
    superior, inferior = np.split(order, [superior_count(len(order), split_factor)])
    return replace(
        data,
        superior=synthetic[superior],
        inferior=synthetic[inferior],
        superior_costs=predicted_costs[superior],
        inferior_costs=predicted_costs[inferior],
    )
