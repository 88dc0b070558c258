"""EvoGO for Optuna: `optuna.create_study(sampler=EvoGOSampler())`."""

from evogo_keras.errors import import_extra

import_extra("optuna", "optuna")

from evogo_keras.optuna.sampler import EvoGOSampler  # noqa: E402

__all__ = ["EvoGOSampler"]
