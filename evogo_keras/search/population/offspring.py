"""For Algorithm 3: γ of fresh draws and of probes near the centre, and children of the elites."""

from dataclasses import dataclass

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.archive import Origin
from evogo_keras.run.state import AdaptiveState, Frame
from evogo_keras.search.method import Function, Offspring, Rng, Sample
from evogo_keras.search.population import children
from evogo_keras.space import Array
from evogo_keras.space.sampling import mirrored_normal, orthogonal_normal

_PROJECTION_SWEEPS = 20  # over the axes; clipping does the rest
_OVERSHOOT = 1e-12  # past a face, so that rounding cannot leave a point just short of it
_WIDEST_PROBE = 0.3  # in spreads; the first probe is the centre itself
_CHOSEN_SHARE, _CHOSEN_STEP = 0.2, 0.4  # of a batch, after Newton steps; and their median step
_CANDIDATES = 10  # for each chosen child
_CHANGED = 1.5  # variables, on average, of a candidate that changes few
_LEAP = 2.0  # in spreads, along such a variable


@dataclass(frozen=True)
class Breeder:
    """Makes offspring in the `data`'s frame that have the `successor`'s spread."""

    gamma: Function
    matrix: Array  # of γ's affine part
    data: Sample
    successor: AdaptiveState
    config: AdaptiveConfig

    def with_children(self, count: int, widening: float, rng: Rng) -> Offspring:
        shares = children.shares(self.successor, self.config) if self.config.elite_parents else {}
        return self._into_box(self._drawn(shares, count, widening, rng))

    def with_chosen_children(
        self, judge: Function | None, count: int, widening: float, rng: Rng
    ) -> Offspring:
        """The `judge`, if there is one, picks the children from many more."""
        chosen = int(
            _CHOSEN_SHARE * bool(judge and self.config.elite_parents) * count + rng.random()
        )
        made = self._drawn({}, count - chosen, widening, rng)
        if judge and chosen:
            picked = chosen_children(judge, self.data, widening * self._new.basis, chosen, rng)
            made = Offspring(*map(np.concatenate, zip(made, picked, strict=True)))
        return self._into_box(made)

    @property
    def _new(self) -> Frame:
        return self.successor.frame or self.data.frame

    def _drawn(
        self, shares: dict[Origin, float], count: int, widening: float, rng: Rng
    ) -> Offspring:
        """Probes, then children with these shares of the batch, then ordinary draws."""
        dim, total = len(self.matrix), sum(shares.values())
        probes, young = (int(s * count + rng.random()) for s in (self.config.probe_share, total))
        young = min(young, count - probes)
        sizes = [probes, young, count - probes - young]
        origins = np.repeat([Origin.PROBE, Origin.ELITE, Origin.GENERATED], sizes)
        is_child = origins == Origin.ELITE
        if young:
            # Systematic sampling, so that each kind gets its share to within one child.
            places = total * (np.arange(young) + rng.random()) / young
            limits = np.cumsum(list(shares.values()))[:-1]
            origins[is_child] = np.array(list(shares))[np.searchsorted(limits, places)]

        draws = [orthogonal_normal(size, dim, rng) for size in sizes[:2]]
        draws.append(mirrored_normal(sizes[2], dim, rng))
        inputs = Frame(np.zeros(dim), widening * self._stretch()).to_cube(np.concatenate(draws))
        inputs[:probes] *= _WIDEST_PROBE * np.linspace(0, 1, probes)[:, None] ** 2
        outputs = self.gamma(np.concatenate([inputs, np.zeros((1, dim))]))
        outputs, centre = outputs[:-1], outputs[-1]

        inputs[is_child], starts, lengths = children.of_kinds(origins[is_child], self.data, rng)
        outputs[is_child] = starts + lengths * (outputs[is_child] - centre)
        return Offspring(inputs, outputs, origins)

    def _stretch(self) -> Array:
        """Of the inputs, so that γ maps them onto the new frame, which may have been widened."""
        old, new = self.data.frame.basis, self._new.basis
        image = old * self.matrix if self.matrix.ndim == 1 else old @ self.matrix
        return new / image if image.ndim == 1 else np.linalg.solve(image, new)

    def _into_box(self, made: Offspring) -> Offspring:
        """Bring offspring into the unit cube by steps that are short in the new frame.

        Plain clipping would throw them out of the narrow valley that a full matrix has learned.
        """
        if (basis := self._new.basis).ndim == 1:
            return made
        cube = self.data.frame.to_cube(made.outputs)
        moved = made.inputs.any(axis=1)  # γ's centre is left to clipping, which hits a corner
        covariance = basis @ basis.T
        for _ in range(_PROJECTION_SWEEPS):
            for axis, direction in enumerate(covariance):
                gaps = moved * (np.clip(cube[:, axis], -_OVERSHOOT, 1 + _OVERSHOOT) - cube[:, axis])
                outside = np.flatnonzero(gaps)
                cube[outside] += np.outer(gaps[outside], direction / direction[axis])
        return made._replace(outputs=self.data.frame.to_local(cube))


def chosen_children(judge: Function, data: Sample, basis: Array, count: int, rng: Rng) -> Offspring:
    """Half the candidates take a step of the new `basis`'s shape, and half change few variables."""
    shape = total, dim = count * _CANDIDATES, len(basis)
    parents = data.parents[rng.integers(len(data.parents), size=total)]
    lengths = rng.lognormal(np.log(_CHOSEN_STEP), children.STEP_RANGE, (total, 1))
    steps = lengths * rng.standard_normal(shape) @ basis.T
    changed = rng.random(shape) < _CHANGED / dim
    changed[np.arange(total), rng.integers(dim, size=total)] |= ~changed.any(axis=1)
    leaps = changed * rng.standard_normal(shape) * _LEAP * np.linalg.norm(basis, axis=1)
    moves = np.where(rng.random((total, 1)) < 0.5, leaps, steps)
    candidates = data.frame.to_local(np.clip(data.frame.to_cube(parents) + moves, 0, 1))
    chosen = np.argsort(judge(candidates))[:count]
    return Offspring(parents[chosen], candidates[chosen], np.full(count, Origin.ELITE))
