"""What a batch is asked to be."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evogo_keras.space import Array, Space, limits
from evogo_keras.space.points import is_outside, is_same, option_index
from evogo_keras.space.variables import Choice, is_number


class Request(NamedTuple):
    """So many points, or with a `cost`, as many as that buys.

    Attributes:
        held: For each point, the settings that it must have, with NaN for the free ones.
        shared: For some columns, the most values that they have in the batch.
        repeats: How many of the points are the best ones, measured again.
        is_last: Whether no later batch could use what a cheap level shows.
    """

    size: int
    held: Array | None = None
    shared: tuple[tuple[int, int], ...] = ()
    cost: float | None = None
    repeats: int = 0
    is_last: bool = False

    @classmethod
    def of(
        cls, space: Space, usual: int, n: object, given: object, shared: object, cost: float | None
    ) -> "Request":
        """Read the arguments of `ask`."""
        held = held_rows(space, given)
        is_listed = held is not None and any(map(np.ndim, _table("given", given).values()))
        if cost is not None:
            cheapest = min(getattr(space.variables[space.names[space.fidelity or 0]], "costs", [0]))
            if not (cheapest and n is None and not is_listed):
                raise ValueError(
                    "cost is for a space with a Fidelity, in the place of n or of a list in given."
                )
            if held is not None and np.isfinite(held[0, space.fidelity]):
                cheapest = space.costs(held)[0]
            if not (is_number(cost) and cheapest <= cost <= cheapest * limits.MAX_BATCH):
                raise ValueError(
                    f"cost must buy from 1 to {limits.MAX_BATCH:,} points at a level's cost "
                    f"of {cheapest:g}; got {cost!r}."
                )
        elif n is None and space.fidelity is not None and not is_listed:
            cost = usual * space.full_cost
        if n is None:
            n = len(held) if held is not None and is_listed else usual
        count = limits.whole_number("n", n, 1, limits.MAX_BATCH)
        if held is not None and is_listed and len(held) != count:
            raise ValueError(
                f"given has lists of {len(held)} values, and n is {count}. Leave n out."
            )
        most = {
            space.column(name): limits.whole_number(f"shared[{name!r}]", number, 1)
            for name, number in _table("shared", shared).items()
        }
        if space.fidelity in most or any(np.isfinite(held[0, c]) for c in most if held is not None):
            raise ValueError(
                "A variable that is given, or a Fidelity, cannot be shared. Leave it out."
            )
        return cls(count, held, tuple(most.items()), cost)


def held_rows(space: Space, given: object) -> Array | None:
    """Settings by name, each one value or a list, as rows with NaN for the other variables."""
    if not (table := _table("given", given)):
        return None
    lengths = {len(value) for value in table.values() if np.ndim(value)} or {1}
    if len(lengths) > 1 or 0 in lengths:
        raise ValueError("The lists in given must have a value for each point. Make them as long.")
    held = np.full((*lengths, len(space.names)), np.nan)
    for name, values in table.items():
        column, variable = space.column(name), space.variables[name]
        for row, value in enumerate(values if np.ndim(values) else [values] * len(held)):
            number = option_index(variable, value) if isinstance(variable, Choice) else value
            held[row, column] = number if is_number(number) else np.nan
            grid, number = space.grids.get(column), np.nan_to_num(held[row, column, None])
            is_off_grid = (
                grid is not None and not is_same(grid.values(grid.positions(number)), number)[0]
            )
            if is_off_grid or is_outside(space, held[row, None])[0, column]:
                raise ValueError(
                    f"given has {name} = {value!r}, which is outside {variable}. Correct it, or "
                    "widen the variable with change()."
                )
    return held


def _table(argument: str, given: object) -> Mapping[str, Array]:
    if given is None or isinstance(given, Mapping) or hasattr(given, "columns"):
        return {} if given is None else dict(given)  # type: ignore[call-overload]
    raise ValueError(f'{argument} must be a dict by variable, as in {{"heat": 2}}; got {given!r}.')
