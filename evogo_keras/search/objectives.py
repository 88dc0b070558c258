"""From what the GPs model to objectives and constraints, in NumPy or on either back end."""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from evogo_keras.gp.posterior import Posterior
from evogo_keras.run.costs import Scale
from evogo_keras.run.front import Standing
from evogo_keras.runtime.backend import Tensor
from evogo_keras.search.encoding import Numbers
from evogo_keras.space.formulas import Formulas, computed

#: The name of the outcome that is 1 where an evaluation has failed, and else -1.
FAILURE = ""
_LEAST_SPAN = 0.1  # of an objective's spread, for a front that has not reached the reference
_NO_LIMIT = 1e30


class Derivation(NamedTuple):
    """How the quantities of these `names` follow from the `modelled` outcomes and the variables."""

    modelled: tuple[str, ...]
    names: tuple[str, ...]
    formulas: Formulas
    variables: tuple[tuple[str, int], ...]


class Objectives(NamedTuple):
    """Targets and the arrays here have a first axis over the quantities, the objectives first.

    Attributes:
        modelled: The GPs' scales. Without formulas, they are the quantities' own.
        lows: With `highs`, the limits on each target.
    """

    modelled: Scale
    scales: Scale
    offsets: Tensor
    factors: Tensor
    lows: Tensor
    highs: Tensor

    @classmethod
    def of(cls, standing: Standing, modelled: dict[str, Scale]) -> "Objectives":
        goals, scales, limits = standing.goals, [], []
        for name in [*goals.names, *[FAILURE] * (FAILURE in modelled)]:
            scales.append(modelled.get(name) or _derived(standing, name))
            ends = (-np.inf, 0) if name == FAILURE else goals.limits.get(name, (-np.inf, np.inf))
            limits.append(np.sort(scales[-1].targets(np, np.array(ends))))
        first = _stacked(scales[: len(goals.signs)])
        zeros, units = np.sign(first.unit) * first.zero, np.abs(first.unit)
        reference = zeros if len(zeros) == 1 else standing.reference[:, None, None]
        spans = units if len(zeros) == 1 else np.maximum(reference - zeros, _LEAST_SPAN * units)
        gaps, stack = ((zeros - reference) / spans, units / spans), _stacked([*modelled.values()])
        lows, highs = np.transpose(limits).clip(-_NO_LIMIT, _NO_LIMIT)[..., None, None]
        return cls(stack, _stacked(scales), *gaps, lows, highs)

    def derived(
        self, xp: ModuleType, derivation: Derivation | None, rows: Tensor, targets: Tensor
    ) -> Tensor:
        """The quantities' targets, from the GPs' at these rows or from draws of those."""
        if derivation is not None:
            values = self.modelled.values(xp, targets)
            known = {name: values[index] for index, name in enumerate(derivation.modelled)}
            known |= {name: rows[:, column, None] for name, column in derivation.variables}
            known, zeros = computed(derivation.formulas, known, xp), xp.zeros_like(values[0])
            values = xp.stack([known[name] + zeros for name in derivation.names])
            targets = self.scales.targets(xp, values)
        return self.scales.clipped(xp, targets)

    def gaps(self, xp: ModuleType, targets: Tensor) -> Tensor:
        """Each objective's distance above the reference, in spans."""
        count = self.offsets.shape[0]
        scale = Scale(*(field[:count] for field in self.scales))
        return self.offsets + self.factors * scale.unwarped(xp, targets[:count])

    def violation(self, xp: ModuleType, targets: Tensor, margins: Tensor = 0.0) -> Tensor:
        """By how much the limits are broken in all, if each is wider by its margin."""
        beyond = xp.maximum(targets - self.highs, self.lows - targets) - margins
        return xp.sum(xp.maximum(beyond, 0), axis=0)


def in_use(gp: Posterior, numbers: Numbers, inputs: Tensor) -> tuple[Tensor, Tensor]:
    """A GP's moments, on average over the scatter of any tolerances."""
    if not (count := numbers.scatter.shape[0]):
        return gp.moments(inputs)
    mean, std = (
        gp.xp.mean(gp.xp.reshape(moment, (*moment.shape[:-2], count, -1, 1)), axis=-3)
        for moment in gp.moments(numbers.scattered(gp.xp, inputs))
    )
    return mean, std


def finest_at(standing: Standing, name: str, values: Tensor) -> Scale:
    """A scale about an objective's best value, or about a limit, within the quantity's range."""
    goals, sign = standing.goals, standing.goals.signs.get(name, 1.0)
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    ends = [end for end in goals.limits.get(name, ()) if np.isfinite(end)]
    zero = sign * (sign * values).min() if name in goals.signs or not ends else ends[-1]
    low, high = goals.ranges.get(name, (-np.inf, np.inf))
    if values.min() > 0 and any(name in formula.divisors for _, formula in goals.formulas):
        low = max(low, values.min() / 2)  # one draw near zero would outweigh all the others
    return Scale.about(zero, values, sign)._replace(low=low, high=high)


def _derived(standing: Standing, name: str) -> Scale:
    values = standing.outcomes[:, standing.goals.names.index(name)]
    return finest_at(standing, name, values)._replace(width=1.0, scale=1.0)


def _stacked(scales: Sequence[Scale]) -> Scale:
    return Scale(*np.array(scales, float).T[..., None, None])
