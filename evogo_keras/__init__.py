"""EvoGO: a black-box optimizer for a few large batches, on Keras 3 and GPflow."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from evogo_keras.config import VARIANTS, AdaptiveConfig, PaperConfig
from evogo_keras.errors import (
    CheckpointError,
    EvaluationError,
    EvoGOWarning,
    SpaceExhausted,
    Terminated,
)
from evogo_keras.evaluation.command import Command
from evogo_keras.minimize import minimize, scipy_method
from evogo_keras.optimizer import EvoGO
from evogo_keras.space.formulas import Target
from evogo_keras.space.variables import Choice, Fidelity, Integer, Levels, Real

if TYPE_CHECKING:
    from evogo_keras import models, plots, problems

__version__ = "0.1.0"

__all__ = [
    "VARIANTS",
    "AdaptiveConfig",
    "CheckpointError",
    "Choice",
    "Command",
    "EvaluationError",
    "EvoGO",
    "EvoGOWarning",
    "Fidelity",
    "Integer",
    "Levels",
    "PaperConfig",
    "Real",
    "SpaceExhausted",
    "Target",
    "Terminated",
    "minimize",
    "models",
    "plots",
    "problems",
    "scipy_method",
]


def __getattr__(name: str) -> ModuleType:
    # These load on first use, so that `evogo --help` and worker processes start quickly.
    if name in ("models", "optuna", "plots", "problems"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
