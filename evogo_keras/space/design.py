"""Rows spread over a region, for a first batch, and the proof that a region has any."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from evogo_keras.space.constraints import Constraint, Rule
from evogo_keras.space.grids import Listed, Steps
from evogo_keras.space.region import Region
from evogo_keras.space.sampling import latin_hypercube
from evogo_keras.space.space import Array, Space

_LEAST_WALKERS = 200
_OVERSAMPLING = 4  # candidates for each row of a spread-out batch
_MOST_SPREAD = 2000  # rows; more are spread well enough by chance
_SWEEPS = 150  # of the walk; a simplex of 30 parts has mixed by then
_SOLVER_SECONDS = 10
_MOST_STEPS = 10**6  # a finer grid is continuous to the solver, whose tolerances would hide a step
_REPAIRS = 10  # tight rules, as when ten choices must all differ, need several
_SOLVED_ROWS = 50  # where repair fails, so many come from the integer program


def first_rows(region: Region, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube, or under constraints up to `count` allowed rows, far from each other."""
    space = region.space
    if not region.constraints:
        return region.pinned(space.from_quantiles(latin_hypercube(count, len(space.free), rng)))
    if count > _MOST_SPREAD:
        return uniform_rows(region, count, rng)
    rows = uniform_rows(region, _OVERSAMPLING * count, rng)
    cube, distances, taken = space.encode(rows), np.full(len(rows), np.inf), []
    for _ in range(min(count, len(rows))):
        taken.append(int(distances.argmax()))
        distances = np.minimum(distances, np.square(cube - cube[taken[-1]]).sum(axis=1))
    return rows[taken]


def rows_around(
    region: Region, starts: Array, spread: float, count: int, rng: np.random.Generator
) -> Array:
    """Up to `count` allowed rows, normal about each start in turn. A choice changes as rarely."""
    space, rows = region.space, starts[np.arange(count) % len(starts)]
    cube, numbers = space.encode(rows), len(space.numeric)
    moved = cube[:, :numbers] + spread * rng.standard_normal((count, numbers))
    # Mirrored, or half of the rows around a start on a face would lie on it.
    cube[:, :numbers] = 1 - np.abs(1 - np.abs(moved) % 2)
    rows = space.decode(cube)
    for column in space.options:
        changing = np.flatnonzero(rng.random(count) < spread)
        rows[changing, column] = rng.integers(space.high[column] + 1, size=len(changing))
    rows = region.repaired(rows, rng)
    return np.asarray(rows[region.allows(rows)])


def uniform_rows(
    region: Region, count: int, rng: np.random.Generator, attempts: int = _REPAIRS
) -> Array:
    """Up to `count` allowed rows, about uniform however small the region is."""
    space = region.space
    if region.held is None and not (region.rules or space.conditions):
        return _uniform_numbers(region, count, rng)
    always = {name: replace(v, when=None) if v.when else v for name, v in space.variables.items()}
    numerical = Region(Space(always) if space.conditions else space, region.numerical)
    rows = _uniform_numbers(numerical, max(count, _LEAST_WALKERS), rng)
    if (
        region.rules and region.is_equality.any()
    ):  # the parts that share a freed total come out alike
        mended = region.repaired(rows, rng)
        drawn = space.from_quantiles(rng.random((len(rows), len(space.free))))
        rows = np.where((mended != rows) & (mended > space.low), drawn, mended)
    for _ in range(attempts):
        is_allowed = region.allows(rows := region.repaired(rows, rng))
        if is_allowed.sum() >= min(count, len(rows) / 2):
            break
    return np.asarray(rows[is_allowed][:count])


def _uniform_numbers(region: Region, count: int, rng: np.random.Generator) -> Array:
    space = region.space
    size = max(count, _LEAST_WALKERS, 2 * len(space.numeric)) if region.constraints else count
    rows = space.from_quantiles(rng.random((size, len(space.free))))
    is_allowed = region.allows(rows)
    if is_allowed.mean() < 0.5:
        rows = region.repaired(space.snapped(_mixed(region, region.relaxed(rows, rng), rng)), rng)
        is_allowed = region.allows(rows)
    elif not is_allowed.all():  # rejection is exactly uniform, and here cheap
        rows = space.from_quantiles(rng.random((3 * size, len(space.free))))
        is_allowed = region.allows(rows)
    if is_allowed.any():
        return np.asarray(rows[is_allowed][:count])
    solved = [_solved(region, rng) for _ in range(min(count, _SOLVED_ROWS))]
    for row, numbers in zip(rows, solved, strict=False):
        if numbers is not None:
            row[space.numeric] = numbers[space.numeric]
    rows = region.repaired(space.snapped(rows[: len(solved)]), rng)
    return np.asarray(rows[region.allows(rows)])


def check_not_empty(region: Region) -> None:
    """Raise if no point meets the constraints, naming a set of them that cannot all hold."""

    def is_empty(constraints: list[Constraint | Rule], attempts: int = 1) -> bool:
        part, rng = Region(region.space, constraints), np.random.default_rng(0)
        if (row := _solved(part, rng)) is None:
            return True
        is_found = part.allows(part.repaired(part.space.snapped(row[None]), rng))[0]
        return not is_found and not len(uniform_rows(part, 1, rng, attempts))

    if not region.constraints or not is_empty(region.constraints, _REPAIRS):
        return
    culprits, size = region.constraints, len(region.constraints)
    while size := size // 2:  # many at a time first, since only an empty region takes long
        named = list(dict.fromkeys(constraint.label for constraint in culprits))
        for start in range(0, len(named), size):
            others = [other for other in culprits if other.label not in named[start : start + size]]
            culprits = others if others and is_empty(others) else culprits
    labels = " and ".join(dict.fromkeys(constraint.label for constraint in culprits))
    is_proven = all(getattr(constraint, "linear", None) is not None for constraint in culprits)
    raise ValueError(
        f"No point {'meets' if is_proven else 'was found that meets'} {labels} within the "
        "variables' ranges and steps. Loosen a constraint, or widen a range."
    )


def _mixed(region: Region, rows: Array, rng: np.random.Generator) -> Array:
    """Let rows on the region's surface walk, each along the difference of two others.

    Such a step keeps linear equalities, and suits a region of any size and shape (ter Braak 2006).
    On a log scale it is a ratio, after which a sum has to be restored.
    """
    space, walkers = region.space, np.flatnonzero(region.allows(rows))
    is_number, logs = np.isin(np.arange(rows.shape[1]), space.numeric), space.is_log
    sums = [c for c in region.numerical if c.relation == "==" and c.linear is not None]
    has_logs = any(c.linear is not None and c.linear[:-1][logs].any() for c in sums)
    sums_of_logs = Region(space, sums) if has_logs else None
    for sweep in range(_SWEEPS if len(walkers) > 2 else 0):
        here = rows[walkers]
        here[:, logs] = np.log(here[:, logs])
        lengths = rng.random((len(walkers), 1))
        if sweep:
            lengths *= 2 * (2 * len(space.numeric)) ** -rng.random()
            steps = rng.permutation(here) - rng.permutation(here)
        else:  # from an edge where many conditions meet, nearly every other way leads out
            steps = (here.mean(axis=0) - here) / 2
        tried = here + lengths * steps
        with np.errstate(over="ignore"):
            tried[:, logs] = np.exp(tried[:, logs])
        tried = np.where(is_number, tried, rows[walkers])
        inside = np.flatnonzero(((tried >= space.low) & (tried <= space.high)).all(axis=1))
        tried = sums_of_logs.projected(tried[inside], is_number) if sums_of_logs else tried[inside]
        is_allowed = region.allows(tried)
        rows[walkers[inside[is_allowed]]] = tried[is_allowed]
    return rows


def _solved(region: Region, rng: np.random.Generator) -> Array | None:
    """A row that meets the linear constraints, by an integer program; None if there is none."""
    space = region.space
    # Its unknowns: a continuous variable's share, a step's number, and a switch for each level.
    columns: list[Array] = []
    base, tops, is_whole, switches = space.low.copy(), [], [], []
    for column in space.numeric:
        grid, unit = space.grids.get(column), np.arange(len(base)) == column
        if isinstance(grid, Steps) and grid.count > _MOST_STEPS:
            grid = None
        if isinstance(grid, Listed):
            switches.append(range(len(columns), len(columns) + grid.count))
            sizes, top = list(grid.levels - base[column]), 1
        else:
            sizes = [grid.gap if grid else space.high[column] - base[column]]
            top = grid.count - 1 if grid else 1
        columns += [unit * size for size in sizes]
        tops += [top] * len(sizes)
        is_whole += [grid is not None] * len(sizes)
    linear = [(c.linear, c.relation) for c in region.numerical if c.linear is not None]
    if not linear or not columns:
        return base
    to_row = np.transpose(columns)
    conditions = [
        optimize.LinearConstraint(np.isin(np.arange(len(tops)), group), 1, 1) for group in switches
    ]
    for factors, relation in linear:
        slopes, room = factors[:-1] @ to_row, -factors[-1] - factors[:-1] @ base
        scale = np.abs(slopes).max() or 1.0
        least = room / scale if relation == "==" else -np.inf
        conditions.append(optimize.LinearConstraint(slopes / scale, least, room / scale))
    found = optimize.milp(
        rng.standard_normal(len(tops)) / np.maximum(tops, 1),
        integrality=is_whole,
        bounds=optimize.Bounds(0, tops),
        constraints=conditions,
        options={"time_limit": _SOLVER_SECONDS, "mip_rel_gap": 1.0},
    )
    if found.x is None:
        return None if found.status == 2 else base  # 2 is "infeasible"
    return np.asarray(base + to_row @ found.x)
