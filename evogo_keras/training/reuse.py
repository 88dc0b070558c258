"""Handing a finished run's trainer to the next run like it, which then compiles nothing."""

import collections
import weakref
from collections.abc import Callable, Hashable
from typing import Any

from evogo_keras.config import AdaptiveConfig, Config
from evogo_keras.space import Space
from evogo_keras.training.adaptive import AdaptiveTrainer
from evogo_keras.training.paper import PaperTrainer

_MOST_IDLE = 3
_idle: collections.deque[tuple[Hashable, Any]] = collections.deque(maxlen=_MOST_IDLE)


def borrow_trainer(
    owner: object, space: Space, config: Config, population_size: int, maximize: bool
) -> tuple[Any, Callable[[], Any]]:
    """A trainer that is `owner`'s alone, and the call that gives it back before `owner` dies."""
    kind: Any = AdaptiveTrainer if isinstance(config, AdaptiveConfig) else PaperTrainer
    if any(map(callable, vars(config).values())):  # the user's own objects may have changed
        return kind(space, config, population_size, maximize), lambda: None
    key = (space.dim, config, population_size)
    trainer = _take(key) or kind(space, config, population_size, maximize)
    return trainer, weakref.finalize(owner, _idle.append, (key, trainer))


def _take(key: Hashable) -> Any:
    for entry in list(_idle):
        if entry[0] == key:
            try:
                _idle.remove(entry)
            except ValueError:  # another thread was first
                continue
            return entry[1]
    return None
