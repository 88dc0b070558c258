"""What has happened: the archive, the result, and the file that holds them."""

from evogo_keras.run.run import Run

__all__ = ["Run"]
