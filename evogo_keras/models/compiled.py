"""Compiled calls on each back end: many train steps at once, and plain functions of a model."""

import functools
import importlib
from collections.abc import Callable, Sequence
from importlib import metadata

import keras
import numpy as np
from keras import ops

from evogo_keras.models.train_steps import State
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

#: Runs `count` train steps. Step `i` gets the rows `indices[k][i]` of each of the `datasets[k]`,
#: or all of one that has no indices.
Steps = Callable[[Sequence[object], Sequence[Array], int], None]

# On a CPU this halves the time to compile, which is much of a small run, but slows a large step.
# Later releases of JAX have no such option.
_IS_JAX_07 = keras.backend.backend() == "jax" and metadata.version("jax").startswith("0.7.")
_JAX_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if _IS_JAX_07 else {}


def compile_steps(model: keras.Model, is_long: bool = False) -> Steps:
    """Wrap a compiled model's own `train_step` in a loop that XLA compiles once.

    For a training that `is_long`, quicker steps are worth a slower compilation.
    """
    model.optimizer.build(model.trainable_variables)
    if keras.backend.backend() == "jax":
        return _jax_steps(model, {} if is_long else _JAX_OPTIONS)
    return _tensorflow_steps(model)


def compile_function(model: keras.Layer, function: Callable[..., object]) -> Callable[..., Tensor]:
    """Compile a function that reads the model's weights. It takes and returns NumPy arrays."""
    if keras.backend.backend() == "jax":
        import jax

        @functools.partial(jax.jit, compiler_options=_JAX_OPTIONS)
        def stateless(values: list[Tensor], x: object) -> object:
            with keras.StatelessScope(list(zip(model.variables, values, strict=True))):
                return function(x)

        def compiled(x: object) -> object:
            return stateless([variable.value for variable in model.variables], x)
    else:
        import tensorflow as tf

        compiled = tf.function(function, jit_compile=True, autograph=False)
    return lambda x: keras.tree.map_structure(ops.convert_to_numpy, compiled(x))


def gradient_of(function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """Of the sum of a function's outputs."""
    library = importlib.import_module(keras.backend.backend())
    if keras.backend.backend() == "jax":
        return library.grad(lambda x: function(x).sum())(x)
    return library.gradients(function(x), x)[0]


def device_of(tensor: Tensor) -> str:
    """Its kind, such as "cpu" or "gpu"."""
    if keras.backend.backend() == "jax":
        return str(tensor.device.platform)
    return str(tensor.device).split(":")[-2].lower()


def in_chunks(function: Callable[[Array], Tensor], x: Array, size: int) -> Tensor:
    """Apply a compiled function to any number of rows, always in the one shape that it knows."""
    padded = np.pad(x.astype("float32"), [(0, -len(x) % size if len(x) else size), (0, 0)])
    chunks = [function(chunk) for chunk in np.split(padded, len(padded) // size)]
    return keras.tree.map_structure(lambda *parts: np.concatenate(parts)[: len(x)], *chunks)


def _batch(datasets: Sequence[object], indices: Sequence[Array], step: Tensor) -> object:
    taken = (
        keras.tree.map_structure(functools.partial(ops.take, indices=rows[step], axis=0), dataset)
        for dataset, rows in zip(datasets, indices, strict=False)
    )
    return (*taken, *datasets[len(indices) :])


def _tensorflow_steps(model: keras.Model) -> Steps:
    import tensorflow as tf

    @tf.function(jit_compile=True, autograph=False)
    def run(datasets: Sequence[object], indices: Sequence[Array], count: Tensor) -> None:
        def body(step: Tensor) -> tuple[Tensor]:
            model.train_step(_batch(datasets, indices, step))
            return (step + 1,)

        tf.while_loop(lambda step: step < count, body, (0,))

    return lambda datasets, indices, count: run(datasets, indices, tf.constant(count))


def _jax_steps(model: keras.Model, options: dict[str, bool]) -> Steps:
    import jax

    @functools.partial(jax.jit, compiler_options=options)
    def run(state: State, datasets: Sequence[object], rows: Sequence[Array], count: int) -> State:
        def body(step: Tensor, state: State) -> State:
            return model.train_step(state, _batch(datasets, rows, step))[1]

        return jax.lax.fori_loop(0, count, body, state)

    def steps(datasets: Sequence[object], indices: Sequence[Array], count: int) -> None:
        optimizer, metrics = model.optimizer.variables, model.metrics_variables
        groups = model.trainable_variables, model.non_trainable_variables, optimizer, metrics
        state = tuple([variable.value for variable in group] for group in groups)
        for group, values in zip(groups, run(state, datasets, indices, count), strict=True):
            for variable, value in zip(group, values, strict=True):
                variable.assign(value)

    return steps
