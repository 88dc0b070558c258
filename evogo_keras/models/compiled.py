"""Compiled calls on each back end: many train steps at once, and plain functions of a model."""

import functools
import importlib
from collections.abc import Callable
from importlib import metadata
from typing import Any

import keras
import numpy as np
from keras import ops

from evogo_keras.layers.base import Tensor
from evogo_keras.layers.precision import float64_allowed
from evogo_keras.space import Array

#: Runs `count` train steps. Step `i` gets the rows `indices[k][i]` of each of the `pools[k]`.
Steps = Callable[[Any, Any, int], None]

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


def compile_repeats(model: keras.Model, read: Callable[[Any], Any]) -> Callable[[Any, int], Any]:
    """Compile so many train steps on one batch, and then `read` of it, keeping its float64."""
    model.optimizer.build(model.trainable_variables)
    if keras.backend.backend() == "jax":
        return _jax_repeats(model, read)
    import tensorflow as tf

    @tf.function(jit_compile=True, autograph=False)
    def run(batch: Any, count: Any) -> Any:
        def body(step: Any) -> Any:
            model.train_step((batch,))
            return (step + 1,)

        tf.while_loop(lambda step: step < count, body, (0,))
        return read(batch)

    def repeats(batch: Any, count: int) -> Any:
        return run(*keras.tree.map_structure(tf.constant, (batch, count))).numpy()

    return repeats


def linear_algebra() -> Any:
    """The back end's own `eigh` and `solve`, which keep float64."""
    name = "jax.numpy" if keras.backend.backend() == "jax" else "tensorflow"
    return importlib.import_module(name).linalg


def compile_function(model: keras.layers.Layer, function: Callable[[Any], Any]) -> Any:
    """Compile a function that reads the model's weights. It takes and returns NumPy arrays."""
    if keras.backend.backend() == "jax":
        import jax

        @functools.partial(jax.jit, compiler_options=_JAX_OPTIONS)
        def stateless(values: Any, x: Any) -> Any:
            with keras.StatelessScope(list(zip(model.variables, values, strict=True))):
                return function(x)

        def compiled(x: Any) -> Any:
            return stateless([variable.value for variable in model.variables], x)
    else:
        import tensorflow as tf

        compiled = tf.function(function, jit_compile=True, autograph=False)
    return lambda x: keras.tree.map_structure(ops.convert_to_numpy, compiled(x.astype("float32")))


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


def in_chunks(function: Callable[[Array], Any], x: Array, size: int) -> Any:
    """Apply a compiled function to any number of rows, always in the one shape that it knows."""
    padded = np.pad(x, [(0, -len(x) % size if len(x) else size), (0, 0)])
    chunks = [function(chunk) for chunk in np.split(padded, len(padded) // size)]
    return keras.tree.map_structure(lambda *parts: np.concatenate(parts)[: len(x)], *chunks)


def _batch(pools: Any, indices: Any, step: Any) -> tuple[Any, ...]:
    return tuple(
        keras.tree.map_structure(functools.partial(ops.take, indices=rows[step], axis=0), pool)
        for pool, rows in zip(pools, indices, strict=True)
    )


def _tensorflow_steps(model: keras.Model) -> Steps:
    import tensorflow as tf

    @tf.function(jit_compile=True, autograph=False)
    def run(pools: Any, indices: Any, count: Any) -> None:
        def body(step: Any) -> Any:
            model.train_step(_batch(pools, indices, step))
            return (step + 1,)

        tf.while_loop(lambda step: step < count, body, (0,))

    return lambda pools, indices, count: run(pools, indices, tf.constant(count))


def _jax_steps(model: keras.Model, options: dict[str, bool]) -> Steps:
    import jax

    @functools.partial(jax.jit, compiler_options=options)
    def run(state: Any, pools: Any, indices: Any, count: Any) -> Any:
        def body(step: Any, state: Any) -> Any:
            return model.train_step(state, _batch(pools, indices, step))[1]

        return jax.lax.fori_loop(0, count, body, state)

    def steps(pools: Any, indices: Any, count: int) -> None:
        _set_state(model, run(_state(model), pools, indices, count))

    return steps


def _jax_repeats(model: keras.Model, read: Callable[[Any], Any]) -> Callable[[Any, int], Any]:
    import jax

    @functools.partial(jax.jit, compiler_options=_JAX_OPTIONS)
    def run(state: Any, batch: Any, count: Any) -> Any:
        state = jax.lax.fori_loop(0, count, lambda _, s: model.train_step(s, (batch,))[1], state)
        with keras.StatelessScope(list(zip(model.trainable_variables, state[0], strict=True))):
            return state, read(batch)

    def repeats(batch: Any, count: int) -> Any:
        with float64_allowed():
            state, found = run(_state(model), batch, count)
        _set_state(model, state)
        return np.asarray(found)

    return repeats


def _groups(model: keras.Model) -> tuple[list[keras.Variable], ...]:
    optimizer, metrics = model.optimizer.variables, model.metrics_variables
    return model.trainable_variables, model.non_trainable_variables, optimizer, metrics


def _state(model: keras.Model) -> Any:
    return tuple([variable.value for variable in group] for group in _groups(model))


def _set_state(model: keras.Model, state: Any) -> None:
    for group, values in zip(_groups(model), state, strict=True):
        for variable, value in zip(group, values, strict=True):
            variable.assign(value)
