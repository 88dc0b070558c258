"""What each preset feeds to γ."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evogo_keras._knobs import K
from evogo_keras.archive import Origin
from evogo_keras.sampling import orthogonal_normal
from evogo_keras.space import Array
from evogo_keras.state import Frame

Gamma = Callable[[Array], Array]

_PROJECTION_SWEEPS = 20
_JITTER = 0.02  # on a parent that is used twice, in units of the population's range


@dataclass(frozen=True)
class Offspring:
    """New points in local coordinates, with what each was made from."""

    inputs: Array
    outputs: Array
    origins: Array


def into_box(local: Array, frame: Frame) -> Array:
    """Bring points into the unit cube by steps that are short in the frame's own coordinates.

    Plain clipping would throw a point out of the narrow valley that a full matrix has learned.
    """
    if frame.basis.ndim == 1 or not K("proj", 1):
        return local
    local = local.copy()
    for _ in range(_PROJECTION_SWEEPS):
        for origin, normal in zip(frame.origin, frame.basis, strict=True):
            position = origin + local @ normal
            local += np.outer(
                np.clip(position, -1e-12, 1 + 1e-12) - position, normal / (normal @ normal)
            )
    return local


def from_population(
    gamma: Gamma, population: Array, count: int, widening: float, rng: np.random.Generator
) -> Offspring:
    """Algorithm 3: γ of each member, best first. A member that comes again is moved a little."""
    inputs = population[np.arange(count) % len(population)]
    again = slice(0 if widening > 1 else len(population), None)
    inputs[again] += _JITTER * widening * rng.standard_normal(inputs[again].shape)
    return Offspring(inputs, gamma(inputs), np.full(count, Origin.GENERATED))


def from_distribution(
    gamma: Gamma,
    distribution: Frame,
    elites: Array,
    shares: tuple[float, float],
    count: int,
    rng: np.random.Generator,
) -> Offspring:
    """γ of fresh draws. Of the `shares`, the first probes the centre, and the second has elites."""
    dim = elites.shape[1]
    probes, children = (int(share * count + rng.random()) for share in shares)
    children = min(children, count - probes)
    sizes = [probes, children, count - probes - children]
    origins = np.repeat([Origin.PROBE, Origin.ELITE, Origin.GENERATED], sizes)

    draws = np.concatenate([orthogonal_normal(size, dim, rng) for size in sizes])
    inputs = distribution.to_cube(draws)
    inputs[:probes] *= K("probe", 0.3) * (np.arange(probes)[:, None] / max(probes - 1, 1)) ** K(
        "ppow", 2
    )
    outputs = gamma(np.concatenate([inputs, np.zeros((1, dim))]))
    outputs, centre = outputs[:-1], outputs[-1]

    by_rank = np.log(len(elites) + 0.5) - np.log(np.arange(1, len(elites) + 1))
    parents = elites[rng.choice(len(elites), children, p=by_rank / by_rank.sum())]
    lengths = K("er", 0.5) * np.exp(K("ers", 0.7) * rng.standard_normal((children, 1)))
    is_child = origins == Origin.ELITE
    if K("sparse", 0):
        kept = np.exp(rng.uniform(np.log(K("sparse") / dim), K("sparsehi", 0), (children, 1)))
        mask = rng.random((children, dim)) < kept
        mask[np.arange(children), rng.integers(dim, size=children)] = True
        steps = (
            (K("FRAME").to_cube(outputs[is_child] - centre) - K("FRAME").origin)
            * mask
            / np.minimum(kept, 1) ** K("spow", 0.25)
        )
        outputs[is_child] = centre + K("FRAME").to_local(steps + K("FRAME").origin)
    inputs[is_child] = parents
    outputs[is_child] = parents + lengths * (outputs[is_child] - centre)
    return Offspring(inputs, outputs, origins)
