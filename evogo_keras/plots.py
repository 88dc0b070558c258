"""Pictures of a run. Each takes a result or its history, and returns a matplotlib figure."""

from evogo_keras.report.plots import arrows, convergence, front, losses, predictions, variables

__all__ = ["arrows", "convergence", "front", "losses", "predictions", "variables"]
