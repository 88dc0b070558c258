"""All the outcomes' GPs as data of a train step, which so keeps their float64."""

from typing import NamedTuple

from keras import ops

from evogo_keras.gp.covariance import Additive, Arrays
from evogo_keras.gp.posterior import Posterior, stacked
from evogo_keras.layers.precision import array_library
from evogo_keras.runtime.backend import Tensor
from evogo_keras.search.encoding import Numbers
from evogo_keras.search.objectives import Derivation, Objectives, in_use
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.space.sampling import stratified_normals

_LEAST_CAPACITY = 64  # points; from there on a power of two, so that a growing run seldom compiles
_DRAWS = 16  # that a formula is applied to


class Structure(NamedTuple):
    """What a train step is compiled for, besides the shapes of its data."""

    kernel: Additive
    derivation: Derivation | None
    dim: int  # of the unit cube
    objectives: int

    @classmethod
    def of(cls, outcomes: Outcomes) -> "Structure":
        kernel = outcomes.gps[0].posterior.kernel
        assert isinstance(kernel, Additive)
        return cls(kernel, outcomes.derivation, outcomes.space.dim, outcomes.objective_count)


class Frozen(NamedTuple):
    gps: list[Arrays]  # those of the numbers in one stack, and then those of the lists in another
    objectives: Objectives
    numbers: Numbers

    @classmethod
    def of(cls, outcomes: Outcomes) -> "Frozen":
        most = max(_LEAST_CAPACITY, *(gp.targets.shape[-1] for gp in outcomes.gps))
        stacks = ([gp.posterior for gp in outcomes.gps if gp.targets.ndim == n] for n in (1, 2))
        gps = [stacked(stack, 1 << (most - 1).bit_length()) for stack in stacks if stack]
        gps = [{name: a for name, a in arrays.items() if name != "alpha"} for arrays in gps]
        return cls(gps, outcomes.objectives, outcomes.encoding.numbers)

    def moved(self, rows: Tensor, inputs: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        """The rows and their inputs, after a step along the unit cube's axes for numbers."""
        xp, count = array_library(), step.shape[1]
        before, after = inputs[:, :count], inputs[:, :count] + step
        change = self.numbers.values(xp, after) - self.numbers.values(xp, before)
        return rows + change @ self.numbers.columns, xp.concatenate([after, inputs[:, count:]], 1)

    def moments(self, structure: Structure, rows: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the deviation of each quantity's target."""
        xp = array_library()
        found = [
            in_use(Posterior(structure.kernel, gp, xp), self.numbers, inputs) for gp in self.gps
        ]
        mean, std = (xp.concatenate(moments, axis=0) for moments in zip(*found, strict=True))
        if structure.derivation is None:
            return mean, std
        normals = stratified_normals(mean.shape[0], _DRAWS)
        draws = self.objectives.derived(xp, structure.derivation, rows, mean + std * normals)
        mean = xp.mean(draws, axis=2, keepdims=True)
        return mean, xp.sqrt(xp.mean((draws - mean) ** 2, axis=2, keepdims=True) + 1e-24)


def confined(step: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """A step within bounds, and how much those held it back.

    The gradient passes the clipping, so that a point can leave a face again.
    """
    xp = array_library()
    excess = step - ops.stop_gradient(xp.minimum(xp.maximum(step, low), high))
    return step - ops.stop_gradient(excess), excess
