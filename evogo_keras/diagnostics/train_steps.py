"""Every kind of train step, briefly, on the reference GPs."""

from collections.abc import Callable, Iterator
from functools import partial

import keras
import numpy as np

from evogo_keras.diagnostics.reference import DIM, Reference, frozen_layer
from evogo_keras.models.affine import AffineGenerator, FreeAffine
from evogo_keras.models.compiled import compile_repeats
from evogo_keras.models.composite import CRITERIA, CompositeModel
from evogo_keras.models.generators import Generator
from evogo_keras.models.loop import TrainingLoop
from evogo_keras.models.pool_model import Aims, Lines
from evogo_keras.models.stride import Course
from evogo_keras.models.vae import VAE
from evogo_keras.models.walk_model import WalkBatch, WalkModel
from evogo_keras.search.train.mlp_fit import LeastSquares
from evogo_keras.search.train.pool_trainer import PoolTrainer
from evogo_keras.space import Array
from evogo_keras.space.sampling import antithetic_batches
from evogo_keras.surrogates.metric_posterior import MetricPosterior
from evogo_keras.surrogates.outcome_kernel import Axes
from evogo_keras.surrogates.outcome_posterior import Frozen, stacked

#: Trains a model from its present weights, and returns what should fall, by epoch.
Training = Callable[[], Array]

_STEPS, _EPOCH_STEPS, _RATE, _ROWS = 40, 10, 1e-3, 32


def outcomes(reference: Reference) -> Iterator[tuple[str, dict[str, bool]]]:
    """For each kind, whether its loss falls, and whether a second training is the same."""
    kinds: dict[str, Callable[[], tuple[keras.Model, Training]]] = {
        **{f"paper, {name}": partial(_paper, reference, name) for name in CRITERIA},
        "affine": partial(_affine, reference),
        "walk": partial(_walk, reference),
        "pool": partial(_pool, reference),
        "VAE": lambda: _looped(VAE(DIM), reference, 1),
        "MLP": lambda: _looped(LeastSquares(DIM), reference, 1),
    }
    for kind, build in kinds.items():
        model, train = build()
        initial = [variable.numpy() for variable in model.variables]
        losses = train()
        for variable, value in zip(model.variables, initial, strict=True):
            variable.assign(value)
        repeats = np.array_equal(losses, train())
        yield kind, {"learns": bool(losses[-1] < losses[0]), "repeats": repeats}


def _paper(reference: Reference, criterion: str) -> tuple[keras.Model, Training]:
    model = CompositeModel(Generator(DIM, "small"), frozen_layer(reference), criterion)
    return _looped(model, reference, 2)


def _affine(reference: Reference) -> tuple[keras.Model, Training]:
    generator = AffineGenerator(DIM, full_matrix=True)
    return _looped(CompositeModel(generator, frozen_layer(reference), "mean"), reference, 2)


def _looped(model: keras.Model, reference: Reference, sides: int) -> tuple[keras.Model, Training]:
    points, targets = (reference["expected"][name] for name in ("probes", "mean"))
    worst_first = np.split(np.argsort(-targets), sides)
    pools = [{"points": points[rows], "targets": targets[rows]} for rows in worst_first]
    loop = TrainingLoop(model, _STEPS, _RATE, [(len(points), _ROWS)] * sides, _EPOCH_STEPS)
    return model, lambda: loop.run(pools, np.random.default_rng(0))["loss"]


def _walk(reference: Reference) -> tuple[keras.Model, Training]:
    model = WalkModel(FreeAffine(DIM))
    model.compile(keras.optimizers.SGD(1.0))
    cloud = antithetic_batches(1, _ROWS, DIM, np.random.default_rng(0))
    course = Course(
        np.full(DIM, 0.5), np.eye(DIM) / 4, np.zeros(DIM), np.log([0.1, 1]), np.ones(())
    )
    batch = WalkBatch(MetricPosterior(**reference["walk"]), cloud, course)
    take = compile_repeats(model, lambda batch: model.loss_terms(batch)["expectation"])
    return model, lambda: np.array([take(batch, steps) for steps in (0, _EPOCH_STEPS)])


def _pool(reference: Reference) -> tuple[keras.Model, Training]:
    trainer, gp = PoolTrainer(Axes(DIM, ()), 1, _ROWS, _STEPS), Frozen(**reference["pool"])
    ones, free, one = np.ones((_ROWS, 1)), np.zeros((_ROWS, 1, DIM)), np.ones((1, 1, 1))
    parents = reference["expected"]["probes"][:_ROWS]
    lines = Lines(parents, ones, np.zeros((_ROWS, 2)), ones / 4, ones, free, ones, free)
    aims = Aims(stacked([gp], len(gp.points)), -1e9 * one, 1e9 * one, 0 * one, one)
    return trainer.model, lambda: trainer.train(lines, aims, correcting=False)[1]["loss"]
