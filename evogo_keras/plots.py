"""Pictures of a run. Each takes a result or its history, and returns a matplotlib figure."""

from evogo_keras.report.answers import curves, designs
from evogo_keras.report.measured import convergence, front, progress, variables
from evogo_keras.report.modelled import contour, cross_validation, importance, slices
from evogo_keras.report.training import arrows, losses, predictions

__all__ = [
    "arrows",
    "contour",
    "convergence",
    "cross_validation",
    "curves",
    "designs",
    "front",
    "importance",
    "losses",
    "predictions",
    "progress",
    "slices",
    "variables",
]
