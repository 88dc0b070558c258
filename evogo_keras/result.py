"""What a run found, and its history."""

from evogo_keras.run.result import History, Result

__all__ = ["History", "Result"]
