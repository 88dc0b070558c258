"""Every kind of train step, briefly, on the reference GPs."""

from collections.abc import Callable, Iterator
from functools import partial

import keras
import numpy as np

from evogo_keras.diagnostics.reference import DIM, Reference, frozen_layer
from evogo_keras.gp.covariance import Additive, Axes
from evogo_keras.models.affine import AffineGenerator
from evogo_keras.models.composite import CRITERIA, CompositeModel
from evogo_keras.models.generators import Generator
from evogo_keras.models.loop import TrainingLoop, remembered
from evogo_keras.run.costs import Scale
from evogo_keras.search.encoding import Encoding
from evogo_keras.search.objectives import Objectives
from evogo_keras.search.paper.vae import VAE
from evogo_keras.search.pool.frozen import Frozen, Structure
from evogo_keras.search.pool.parents import OFFSPRING, Conditions
from evogo_keras.search.pool.training import PoolBatch, PoolTrainer
from evogo_keras.search.surrogates import LeastSquares
from evogo_keras.space import Array, Space

#: Trains a model from its present weights, and returns what should fall, by epoch.
Training = Callable[[], Array]

_STEPS, _EPOCH_STEPS, _RATE, _ROWS = 40, 10, 1e-3, 32


def outcomes(reference: Reference) -> Iterator[tuple[str, dict[str, bool]]]:
    """For each kind, whether its loss falls, and whether a second training is the same."""
    kinds: dict[str, Callable[[], tuple[keras.Model, Training]]] = {
        **{f"paper, {name}": partial(_paper, reference, name) for name in CRITERIA},
        "affine": partial(_affine, reference),
        "pool": partial(_pool, reference),
        "VAE": lambda: _looped(VAE(DIM), reference, 1),
        "MLP": lambda: _looped(LeastSquares(DIM), reference, 1),
    }
    for kind, build in kinds.items():
        model, train = build()
        go_back = remembered(model.variables)
        losses = train()
        go_back()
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
    data = [{"points": points[rows], "targets": targets[rows]} for rows in worst_first]
    shapes = [(len(points), _ROWS)] * sides
    loop = TrainingLoop(model, keras.optimizers.Adam(_RATE), _STEPS, shapes, _EPOCH_STEPS)
    return model, lambda: loop.run(data, np.random.default_rng(0))["loss"]


def _pool(reference: Reference) -> tuple[keras.Model, Training]:
    kernel = Additive(str(reference["expected"]["outcome_kernel"]), axes=Axes(DIM))
    trainer = PoolTrainer(Structure(kernel, None, DIM, 1), _STEPS, None)
    ones, free, one = np.ones((OFFSPRING, 1)), np.zeros((OFFSPRING, 1, DIM)), np.ones((1, 1, 1))
    rows = reference["expected"]["probes"][:OFFSPRING]
    aims = ones, ones * [0, 0], ones / 4, ones
    given = Conditions(rows, rows, rows, np.ones_like(rows), *aims, free, ones, free)
    scale, numbers = Scale(one, one, one, one, one), Encoding(Space.of([(0, 1)] * DIM)).numbers
    objectives = Objectives(scale, scale, one, one, -1e9 * one, 1e9 * one)
    frozen = Frozen([reference["outcome"]], objectives, numbers)
    batch = PoolBatch(given, np.zeros((), "float32"), frozen)
    return trainer.model, lambda: trainer.train(batch)[1]["loss"]
