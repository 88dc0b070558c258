"""Arithmetic in the precision that was asked for, which neither back end gives by default."""

import contextlib
import importlib
from types import ModuleType

import keras
from keras import ops

from evogo_keras.runtime.backend import Tensor


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """`ops.matmul`, and its gradient, without TF32, which on NVIDIA's GPUs keeps ten bits."""
    a, b = ops.convert_to_tensor(a), ops.convert_to_tensor(b)
    if keras.backend.backend() == "jax":
        return importlib.import_module("jax.numpy").matmul(a, b, precision="highest")
    config = importlib.import_module("tensorflow").config
    if (
        config.get_visible_devices("GPU")
        and config.experimental.tensor_float_32_execution_enabled()
    ):
        # TensorFlow has no precision for one product, and TF32 never stands in for float64.
        return ops.cast(ops.matmul(ops.cast(a, "float64"), ops.cast(b, "float64")), b.dtype)
    return ops.matmul(a, b)


#: `keras.ops`, with that product.
exact_ops = ModuleType("exact_ops")
vars(exact_ops).update(vars(ops), matmul=matmul)


def float64_allowed() -> contextlib.AbstractContextManager[object]:
    """Outside this context, JAX turns float64 into float32."""
    if keras.backend.backend() != "jax":
        return contextlib.nullcontext()
    jax = importlib.import_module("jax")
    return (jax.enable_x64 if jax.__version_info__ >= (0, 8) else jax.experimental.enable_x64)(True)


def array_library() -> ModuleType:
    """The back end's own NumPy. On JAX, `keras.ops` would demote float64 without a word."""
    if keras.backend.backend() == "jax":
        return importlib.import_module("jax.numpy")
    return importlib.import_module("tensorflow").experimental.numpy
