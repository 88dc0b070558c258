"""When a study has a parameter, as far as its completed trials show."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

from evogo_keras.space import Array

Clause = tuple[str, Array]  # its text, and in which trials it holds


def condition(
    name: str, parents: Mapping[str, BaseDistribution], trials: Sequence[FrozenTrial]
) -> str | None:
    """What holds in just the trials that have `name`, if anything. The parents are x0, x1, ..."""
    has = np.array([name in trial.params for trial in trials], bool)
    if has.all() or not has.any():
        return None
    options: list[Clause] = []
    thresholds: list[Clause] = []
    for index, (parent, kind) in enumerate(parents.items()):
        values = np.array([setting(trial, parent, kind) for trial in trials])
        if np.isnan(values[has]).any():
            continue
        if isinstance(kind, CategoricalDistribution):
            seen = sorted(set(map(int, values[has])))
            options.append((f"x{index} in {seen}", np.isin(values, seen)))
        else:
            thresholds += _thresholds(f"x{index}", values, has)
    # In few trials, some threshold fits by chance, so an option is the likelier cause.
    single = ((clause,) for clause in options + thresholds)
    for clauses in itertools.chain(single, itertools.product(options, options + thresholds)):
        if (np.all([holds for _, holds in clauses], axis=0) == has).all():
            return " and ".join(text for text, _ in clauses)
    return None


def setting(trial: FrozenTrial, name: str, kind: BaseDistribution) -> float:
    """As a number of a row; NaN if the trial has none of this kind."""
    try:
        return kind.to_internal_repr(trial.params[name])
    except (KeyError, ValueError):
        return math.nan


def _thresholds(name: str, values: Array, has: Array) -> Iterator[Clause]:
    """Halfway from the trials that have it to the nearest ones below and above."""
    low, high = values[has].min(), values[has].max()
    if (values < low).any():
        yield f"{name} > {values[values < low].max() / 2 + low / 2}", values >= low
    if (values > high).any():
        yield f"{name} < {values[values > high].min() / 2 + high / 2}", values <= high
