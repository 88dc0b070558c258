"""What a table's columns have to do with each other, where its rows are enough to show it."""

import collections
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from evogo_keras.space import Array, Space
from evogo_keras.space.region import Region

_MOST_CHANCE = 0.005  # that a column which is set freely seems to follow from another
_LEAST_ROWS = 5
_LEAST_BLENDS = 6  # different ones; half as many do if the total is 1 or 100
_OF_TOTAL, _OF_PARTS = 0.02, 0.1  # the most that a mixture's sum scatters
_ODD_SHARE = 0.1  # of the rows may have typing errors


def follows(cells: Mapping[str, Sequence[Hashable]], name: str, choice: str) -> bool:
    """Whether each option has one value in the column. None is an empty cell."""
    experiments = (
        dict(zip(cells, row, strict=True)) for row in {*zip(*cells.values(), strict=True)}
    )
    pairs = [(row[choice], row[name]) for row in experiments if row[name] is not None]
    counts = collections.Counter(value for _, value in pairs)
    repeats = collections.Counter(pairs).items()
    chance = math.prod((counts[value] / len(pairs)) ** (n - 1) for (_, value), n in repeats)
    return len(dict(pairs)) == len(repeats) and chance < _MOST_CHANCE


def mixtures(columns: Mapping[str, Array]) -> Iterator[tuple[list[str], str]]:
    """The parts of each constant sum, and its constraint. NaN is an empty cell."""
    left = {name: values for name, values in columns.items() if "`" not in name}
    left = {name: values for name, values in left.items() if np.nanmin(values) >= 0}
    while found := [parts for parts in _subsets(left) if len(_blends(parts))]:
        found += [piece for parts in found for piece in _pieces(parts) if len(_blends(piece))]
        parts = min(found, key=lambda p: (_scatter(_blends(p).sum(axis=1)).round(9), len(p)))
        sums = _blends(parts).sum(axis=1)
        low, high = np.quantile(sums, [_ODD_SHARE, 1 - _ODD_SHARE]).round(9)
        roundings = (float(f"{np.median(sums):.{digits}g}") for digits in range(1, 18))
        total = next(rounded for rounded in roundings if low <= round(rounded, 9) <= high)
        text = " + ".join(map(quoted, parts))
        region = Region.of(Space.of(dict.fromkeys(parts, (0, total))), f"{text} == {total!r}")
        if region.accepts(_full_rows(parts)).mean() >= 1 - _ODD_SHARE:
            yield list(parts), f"{text} == {total:.12g}"
        else:  # they scatter by more than their digits explain
            yield list(parts), f"{sums.min():.12g} <= {text} <= {sums.max():.12g}"
        left = {name: values for name, values in left.items() if name not in parts}


def quoted(name: str) -> str:
    """As an expression has it."""
    return name if name.isidentifier() else f"`{name}`"


def _subsets(parts: dict[str, Array]) -> Iterator[dict[str, Array]]:
    """All the columns, and then ever one less: the one without which the sum is steadiest."""
    while len(parts) > 1 and len(rows := _full_rows(parts)) >= _LEAST_ROWS:
        yield parts
        odd = list(parts)[_scatter(rows.sum(axis=1, keepdims=True) - rows).argmin()]
        parts = {name: values for name, values in parts.items() if name != odd}


def _pieces(parts: dict[str, Array]) -> Iterator[dict[str, Array]]:
    """Two mixtures have a constant sum too. The steadiest weighted sum tells their parts apart."""
    weights = np.linalg.eigh(np.cov(_blends(parts).T))[1][:, 0]
    for is_in in (sign * weights > sign * weight for weight in weights for sign in (1, -1)):
        if is_in.sum() > 1:
            yield dict(itertools.compress(parts.items(), is_in))


def _blends(parts: Mapping[str, Array]) -> Array:
    """The rows without typing errors; or none, if these columns are no mixture."""
    rows = _full_rows(parts)
    total = np.median(sums := rows.sum(axis=1))
    is_near = np.abs(sums - total) <= min(
        _OF_TOTAL * total, _OF_PARTS * np.sort(np.ptp(rows, 0))[-2]
    )
    is_whole = np.isclose(total, [1, 100], rtol=_OF_TOTAL).any()
    is_shown = len(np.unique(rows[is_near], axis=0)) >= _LEAST_BLENDS / (1 + is_whole)
    return np.asarray(rows[is_near & is_shown & (is_near.mean() >= 1 - _ODD_SHARE)])


def _full_rows(parts: Mapping[str, Array]) -> Array:
    rows = np.column_stack(list(parts.values()))
    return np.asarray(rows[~np.isnan(rows).any(axis=1)])


def _scatter(values: Array) -> Array:
    return np.asarray(np.abs(values - np.median(values, axis=0)).mean(axis=0))
