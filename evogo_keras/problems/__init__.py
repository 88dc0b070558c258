"""The paper's benchmark problems, and policy search on any Gymnasium environment."""

import inspect
import pkgutil
from typing import Any

from evogo_keras.problems.base import Problem
from evogo_keras.problems.functions import FUNCTIONS, NumericalFunction
from evogo_keras.space.limits import whole_number

__all__ = ["NAMES", "Problem", "get"]

# Imported on demand: most of these need an extra.
_OTHERS = {
    "landing": "landing:Landing",
    "pushing": "pushing:Pushing",
    "rover": "rover:Rover",
    "walker": "policy_search:walker",
    "ant": "policy_search:ant",
    "hopper": "hopper:Hopper",
    "gymnasium": "policy_search:PolicySearch",
    "bbob": "bbob:Bbob",
    "valley": "valley:Valley",
}
NAMES = (*FUNCTIONS, *_OTHERS)


def get(name: str, dim: int | None = None, seed: int = 0, **options: Any) -> Problem:
    """Build a problem by name.

    Args:
        name: One of `NAMES`.
        dim: The number of variables, for a numerical function. A control task has its own.
        seed: Chooses the instance: the optimum, the map or the episodes.
        **options: What the problem's class takes, such as `spread=0.4` or `obstacles="map.csv"`.
    """
    if name not in NAMES:
        raise ValueError(f"Unknown problem {name!r}. Choose from {', '.join(NAMES)}.")
    if name in FUNCTIONS:
        build, options = NumericalFunction, options | {"name": name}
    else:
        build = pkgutil.resolve_name(f"{__name__}.{_OTHERS[name]}")
    signature = inspect.signature(build)
    if dim is not None and "dim" in signature.parameters:
        options["dim"] = dim
    try:
        signature.bind(**options)
    except TypeError as error:
        known = ", ".join(option for option in signature.parameters if option != "name")
        raise ValueError(f"Problem {name!r}: {error}. Its options are {known}.") from None
    problem: Problem = build(seed=whole_number("seed", seed, 0), **options)
    if dim not in (None, problem.dim):
        raise ValueError(f"{name} has {problem.dim} dimensions, not {dim}. Leave dim out.")
    return problem
