"""The exceptions and the warning that the package raises besides Python's own."""

import importlib
from types import ModuleType
from typing import Any


class EvoGOWarning(RuntimeWarning):
    """Something went wrong, and the run went on."""


class EvaluationError(RuntimeError):
    """The objective gave no value at any point, or none for an outcome that a formula needs."""

    #: The result, with what was evaluated.
    result: Any = None


class CheckpointError(RuntimeError):
    """A saved run cannot be read or written."""

    #: If a run ended on this error, its result, with the evaluations that are not on disk.
    result: Any = None


class Terminated(SystemExit):
    """A signal such as SIGTERM has ended a run. Uncaught, it exits with 128 plus its number."""

    def __init__(self, code: int, result: Any = None) -> None:
        super().__init__(code)
        #: Every evaluation that had finished.
        self.result = result


class SpaceExhausted(RuntimeError):
    """Every point of a finite space has been asked for."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {error.name}, which comes with the '{extra}' extra. "
            f'In the evogo-keras checkout, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error
