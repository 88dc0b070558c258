"""The method as published (Jiang et al., arXiv 2508.00380): prepare, train, generate."""

import functools
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import distance

from evogo_keras.config import PaperConfig
from evogo_keras.errors import EvoGOWarning
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.state import SearchState
from evogo_keras.search.method import Function, Generation, Method, Offspring, Rng
from evogo_keras.search.paper.data import augmented, prepare
from evogo_keras.space import Array

if TYPE_CHECKING:
    from evogo_keras.models.loop import Callbacks
    from evogo_keras.search.paper.training import PaperTrainer

_JITTER = 0.02  # on a parent that is used twice, in units of the population's range
_COMPARED = (8, 200)  # points: the fewest that show a collapse, and as many as it takes
_COLLAPSED = 0.01  # of the parents' spread; a healthy generation keeps a tenth or more


@dataclass(frozen=True)
class Paper(Method[SearchState]):
    config: PaperConfig

    def generation(
        self, evaluated: Evaluated, state: SearchState, rng: Rng, callbacks: "Callbacks"
    ) -> Generation[SearchState]:
        """Algorithms 1 and 2. The loss is `CompositeModel.loss_terms`, with `models/losses.py`."""
        data, trainer = prepare(evaluated, self.config, self.size, rng), self.trainer()
        fit = trainer.fit_surrogate(data, state.hyperparameters, rng)
        if trainer.vae is not None:  # Algorithm 1's augmentation, which the GP has to rank
            synthetic = trainer.vae.draw(data.parents, rng)
            predicted = fit.costs_at(synthetic, data)
            data = augmented(data, synthetic, predicted, self.config.split_factor)
        return Generation(
            data,
            fit,
            trainer.train(data, fit, rng, callbacks),
            SearchState(state.first_id, fit.reliability, fit.hyperparameters),
            functools.partial(offspring, trainer.generate, data.parents),
            functools.partial(trainer.export, self.space),
        )

    def trainer(self) -> "PaperTrainer":
        from evogo_keras.search.paper.training import PaperTrainer

        return self.loans.get(PaperTrainer, self.config, self.space.dim, self.size, self.objective)


def offspring(gamma: Function, parents: Array, count: int, widening: float, rng: Rng) -> Offspring:
    """Algorithm 3: γ of each member, best first. A member that comes again is moved a little."""
    inputs = parents[np.arange(count) % len(parents)]
    again = slice(0 if widening > 1 else len(parents), None)
    inputs[again] += _JITTER * widening * rng.standard_normal(inputs[again].shape)
    made = Offspring(inputs, gamma(inputs), np.full(count, Origin.GENERATED))
    if widening == 1 and count >= _COMPARED[0]:
        _warn_if_collapsed(made)
    return made


def _warn_if_collapsed(made: Offspring) -> None:
    """Warn if γ has sent a whole population to nearly one point, or to a few corners."""
    sides = (side[: _COMPARED[1]] for side in (made.inputs, made.outputs))
    before, after = (np.quantile(distance.pdist(side), 0.25) for side in sides)
    if after < _COLLAPSED * before:
        warnings.warn(
            f"The population has collapsed: the offspring have {after / before:.1e} of their "
            "parents' spread, so this batch tries nearly the same points. Lower learning_rate.",
            EvoGOWarning,
            stacklevel=2,
        )
