"""γ(parent in a context, optimism), trained through the frozen GPs over random contexts."""

import keras
import numpy as np
from keras import ops

from evogo_keras.config import Config
from evogo_keras.layers.precision import array_library, float64_allowed
from evogo_keras.models.compiled import compile_function, in_chunks
from evogo_keras.models.generators import SMALL, ConditionalGenerator
from evogo_keras.models.loop import Callbacks, TrainingLoop, optimizer_of
from evogo_keras.models.train_steps import Logs, ModelWithTerms
from evogo_keras.run.state import Losses
from evogo_keras.runtime.backend import Tensor
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.pool.frozen import Frozen, Structure, confined
from evogo_keras.search.pool.parents import forms
from evogo_keras.search.pool.training import Cooling
from evogo_keras.space import Array, Space
from evogo_keras.space.design import uniform_rows
from evogo_keras.space.expressions import Comparison
from evogo_keras.space.region import Region

#: The weight of a broken constraint, beside a standardized objective.
PENALTY = 10.0
_CONTEXTS, _BATCH = 512, 16  # that are drawn, and that one step takes
_EPOCH_STEPS = 100
_OUTSIDE_WEIGHT = 20.0  # on the squared distance beyond the cube
_CAUTION = 1.3  # deviations inside a limit, without optimism: a chance of 90 %
_TIE = 0.05  # between two parents' costs; within about this, either may get the best score
_RIVALRY, _LEAST_WEIGHT = 0.3, 0.05  # a parent is trained most where it is within this of the best
_CHUNK = 256  # rows


class ContextModel(ModelWithTerms):
    """Each parent's cost is mean - β std with penalties. The scores learn whose is the lowest."""

    def __init__(
        self, structure: Structure, constraints: tuple[Comparison, ...], is_affine: bool
    ) -> None:
        super().__init__(name="contexts", autocast=False)
        self.parts = lambda: (structure, constraints)  # untracked
        sizes = structure.dim, structure.kernel.axes.numbers + 1, 1
        self.generator = ConditionalGenerator(*sizes, () if is_affine else SMALL, name="generator")
        self.track(["loss", "expectation", "violation"])
        self.built = True

    def loss_terms(self, batch: Logs, fields: dict[str, Tensor], training: bool = False) -> Logs:
        """The batch's arrays are by context, and then by parent."""
        xp, (structure, constraints), frozen = array_library(), self.parts(), Frozen(**fields)
        shape = batch["points"].shape[:2]
        given = {
            k: xp.reshape(xp.asarray(v, "float64"), (shape[0] * shape[1], v.shape[2]))
            for k, v in batch.items()
        }
        step, scores = self.generator.toward_the_best(given["points"], given["optimism"])
        numbers = given["inputs"][:, : step.shape[1]]
        step = given["movable"] * xp.asarray(step, "float64")
        step, excess = confined(step, -numbers, 1 - numbers)
        rows, inputs = frozen.moved(given["rows"], given["inputs"], step)
        mean, std = frozen.moments(structure, rows, inputs)

        expectation = (mean - given["optimism"] * std)[0]
        violation = frozen.objectives.violation(xp, mean, (given["optimism"] / 2 - _CAUTION) * std)
        for index, constraint in enumerate(constraints):
            beyond = constraint.excess.compute(xp.transpose(rows), xp) * given["weights"][:, index]
            beyond = xp.abs(beyond) if constraint.relation == "==" else xp.maximum(beyond, 0)
            violation += beyond[:, None]
        outside = _OUTSIDE_WEIGHT * xp.sum(excess**2, axis=1, keepdims=True)
        costs = ops.cast(xp.reshape(expectation + PENALTY * violation + outside, shape), "float32")

        weights, best = (ops.stop_gradient(ops.softmax(-costs / t)) for t in (_RIVALRY, _TIE))
        surprise = -best * ops.log_softmax(ops.reshape(scores, shape))
        terms = {"loss": (weights + _LEAST_WEIGHT) * costs + _TIE * surprise}
        for name, term in (("expectation", expectation), ("violation", violation)):
            terms[name] = best * ops.cast(xp.reshape(term, shape), "float32")
        return {name: ops.mean(ops.sum(term, axis=1)) for name, term in terms.items()}


class ContextTrainer:
    """Owns a `ContextModel` and its compiled calls."""

    def __init__(
        self,
        structure: Structure,
        constraints: tuple[Comparison, ...],
        is_affine: bool,
        steps: int,
        optimizer: str | keras.Optimizer | None,
    ) -> None:
        self.model = model = ContextModel(structure, constraints, is_affine)
        optimizer = optimizer_of(optimizer, Cooling(steps), beta_2=0.99)
        shapes = [(_CONTEXTS, _BATCH)]
        self.loop = TrainingLoop(model, optimizer, steps, shapes, _EPOCH_STEPS, keep_best=False)
        self._step = compile_function(
            model, lambda x: model.generator.toward_the_best(x[:, :-1], x[:, -1:])[0]
        )

    def weights(self) -> Array:
        return np.concatenate([np.ravel(w) for w in self.model.generator.get_weights()])

    def moved(self, region: Region, rows: Array, optimism: Array) -> Array:
        space, cube = region.space, region.space.encode(rows)
        step = np.nan_to_num(in_chunks(self._step, np.c_[cube, optimism], _CHUNK))
        cube[:, : step.shape[1]] += step * movable(space, rows)
        return space.decode(cube)


def movable(space: Space, rows: Array) -> Array:
    """Of the numbers, those that are active and no context."""
    is_design = ~np.isin(space.numeric, space.contexts)
    return np.asarray(space.is_active(rows)[:, space.numeric] & is_design, float)


def trained(
    outcomes: Outcomes,
    parents: Array,
    optimism: float,
    steps: int,
    weights: Array,
    config: Config,
    loans: Loans,
    callbacks: Callbacks | None,
    rng: Rng,
) -> tuple[ContextTrainer, Losses]:
    """From these weights, unless the space has changed since. β is from 0 to `optimism`."""
    space, region = outcomes.space, outcomes.region
    constraints = tuple(c.tree for c in region.numerical if c.tree)
    parts = Structure.of(outcomes), constraints, config.generator == "none"
    trainer = loans.get(ContextTrainer, *parts, steps, config.optimizer)
    generator = trainer.model.generator
    generator.reset(rng)
    if len(weights) == generator.count_params():
        for variable in generator.weights:
            part, weights = np.split(weights, [np.prod(variable.shape)])
            variable.assign(part.reshape(variable.shape))

    drawn = np.resize(uniform_rows(region, _CONTEXTS, rng), (_CONTEXTS, len(space.names)))
    rows = np.tile(parents, (_CONTEXTS, 1))
    rows[:, space.contexts] = np.repeat(drawn[:, space.contexts], len(parents), axis=0)
    anywhere = space.from_quantiles(rng.random((_CONTEXTS, len(space.free))))
    spreads = [np.nanstd(constraint.excess.at(anywhere)) or 1.0 for constraint in constraints]
    data = dict(zip(("rows", "points", "inputs"), forms(outcomes, rows), strict=False))
    data["movable"], data["weights"] = movable(space, rows), np.ones((len(rows), 1)) / [*spreads, 1]
    data["optimism"] = np.repeat(rng.uniform(0, optimism, (_CONTEXTS, 1)), len(parents), axis=0)
    data = {k: v.reshape(_CONTEXTS, len(parents), v.shape[1]) for k, v in data.items()}
    with float64_allowed():
        return trainer, trainer.loop.run([data, Frozen.of(outcomes)._asdict()], rng, callbacks)
