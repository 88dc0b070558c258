"""One short step of the population on the frozen GP, in float64 on either back end.

The population is centre + shape z in local coordinates, with z standard normal.
"""

import math
from typing import NamedTuple

import numpy as np

from evogo_keras.layers.base import Tensor
from evogo_keras.layers.precision import array_library
from evogo_keras.models.compiled import linear_algebra
from evogo_keras.surrogates.metric_posterior import MetricPosterior

xp, linalg = array_library(), linear_algebra()

_LONGEST_STEP = 0.4  # in population radii
_DAMPING_ROUNDS = 6
_ARM = 2.0  # of the second differences that measure a curvature's doubt, in smoothing widths
_TURN = 0.25  # of the log curvatures; 0.5 would make the GP's bowl round at once
_MOST_STRETCH = 0.5  # as a logarithm
_STANDARD_ERRORS = 3.0  # of the predicted optimum, which the spread covers
_TRAVEL_SHARE = 0.3  # of the way so far, which it covers too
_RESIZING = (0.7, 1.1)  # in one stride
_WIDEST = 0.3  # a spread in the unit cube: about that of the whole box
_FLATTEST = 1e-7  # of the largest curvature
_TINY = 1e-200


class Ground(NamedTuple):
    """What the GP says around the population, in z."""

    gradient: Tensor
    gradient_doubt: Tensor  # its covariance
    axes: Tensor  # the Hessian's eigenvectors
    curvatures: Tensor  # along each, as a root mean square over the posterior
    curvature_doubts: Tensor  # their variances


class Course(NamedTuple):
    """What stays the same during a walk."""

    origin: Tensor  # the frame's, in the unit cube
    basis: Tensor
    start: Tensor  # the first centre
    log_sizes: Tensor  # the least and the largest
    smoothing: Tensor  # the share of the spread over which slope and curvature are averaged


def survey(
    gp: MetricPosterior, centre: Tensor, shape: Tensor, cloud: Tensor, smoothing: Tensor
) -> Ground:
    """Average over a `cloud` of mean 0 and covariance 1. An unknown curvature counts as large."""
    count, dim = cloud.shape
    points = centre + smoothing * cloud @ xp.transpose(shape)
    gradients = gp.slopes(xp, points) @ shape
    to_slope = xp.transpose(cloud) / (count * smoothing)  # least squares, for such a cloud
    hessian = to_slope @ gradients
    values, axes = linalg.eigh((hessian + xp.transpose(hessian)) / 2)

    # Both are weighted sums of values, so the posterior gives their doubts without any draws.
    arm = _ARM * smoothing
    arms = arm * xp.transpose(shape @ axes)
    stencil = xp.concatenate([points, centre + arms, centre - arms, centre[None]])
    first = xp.concatenate([to_slope, np.zeros((dim, 2 * dim + 1))], axis=1)
    second = np.c_[np.zeros((dim, count)), np.eye(dim), np.eye(dim), np.full(dim, -2.0)]
    covariance = gp.covariance(xp, stencil, xp.concatenate([first, xp.asarray(second) / arm**2]))
    doubts = xp.maximum(xp.diag(covariance)[dim:], 0)
    squares = values**2 + doubts
    curvatures = xp.sqrt(xp.maximum(squares, _FLATTEST**2 * xp.max(squares)) + _TINY)
    return Ground(xp.mean(gradients, axis=0), covariance[:dim, :dim], axes, curvatures, doubts)


def stride(ground: Ground, course: Course, centre: Tensor, shape: Tensor) -> tuple[Tensor, Tensor]:
    """Go as far as the gain is sure. Take the shape from the curvature, the size from the doubt."""
    axes, curvatures = ground.axes, ground.curvatures
    shape = shape @ axes  # from here on, z is along the Hessian's axes
    gradient = xp.sum(ground.gradient[:, None] * axes, axis=0)
    doubt = xp.transpose(axes) @ ground.gradient_doubt @ axes
    cube = course.origin + xp.sum(course.basis * centre, axis=1)
    step = _newton_step(gradient, curvatures, cube, course.basis @ shape)
    gain, gain_variance = xp.sum(gradient * step), xp.sum(doubt * step * step[:, None])
    step *= xp.maximum(1 - gain_variance / (gain**2 + _TINY), 0)
    centre = centre + xp.sum(shape * step, axis=1)

    logs = xp.log(curvatures)
    stretch = xp.clip(_TURN * (xp.mean(logs) - logs), -_MOST_STRETCH, _MOST_STRETCH)
    shape = shape * xp.exp(stretch - xp.mean(stretch))

    errors = xp.diag(doubt) + ground.curvature_doubts * xp.sum(step**2) / 2
    error = xp.sqrt(xp.mean(xp.maximum(errors, 0) / curvatures**2))
    travelled = xp.sqrt(xp.mean(linalg.solve(shape, (centre - course.start)[:, None]) ** 2))
    wanted = xp.clip(xp.maximum(_STANDARD_ERRORS * error, _TRAVEL_SHARE * travelled), *_RESIZING)
    return centre, _resized(shape, wanted, course) @ xp.transpose(axes)


def _resized(shape: Tensor, factor: Tensor, course: Course) -> Tensor:
    """Within the course's sizes, and in no direction wider than the box."""
    size = xp.mean(xp.log(linalg.eigh(xp.transpose(shape) @ shape)[0])) / 2
    shape *= xp.exp(xp.clip(size + xp.log(factor), course.log_sizes[0], course.log_sizes[1]) - size)
    in_cube = course.basis @ shape
    squares, turns = linalg.eigh(xp.transpose(in_cube) @ in_cube)
    narrowing = _WIDEST / xp.sqrt(xp.maximum(squares, _WIDEST**2))
    return shape @ (turns * narrowing) @ xp.transpose(turns)


def _newton_step(gradient: Tensor, curvatures: Tensor, cube: Tensor, to_cube: Tensor) -> Tensor:
    """Damped until it is short, and kept in the box by an active set."""
    dim = gradient.shape[0]
    radius = _LONGEST_STEP * math.sqrt(dim)
    norms = xp.sqrt(xp.sum(to_cube**2, axis=1))
    normals, low, high = to_cube / norms[:, None], -cube / norms, (1 - cube) / norms
    damping, pushes = 0.0, 0 * gradient
    for _ in range(_DAMPING_ROUNDS):
        softness = 1 / (curvatures + damping)
        coupling = normals * softness @ xp.transpose(normals)
        free = -xp.sum(normals * (softness * gradient), axis=1)
        # Where each variable would go without its own face of the box, but with the others'.
        unheld = free + xp.sum(coupling * pushes, axis=1) - xp.diag(coupling) * pushes
        held = xp.clip(unheld, low, high)
        active = xp.asarray(held != unheld, "float64")
        idle = xp.diag(xp.diag(coupling) * (1 + 1e-12 - active))
        system = coupling * active * active[:, None] + idle
        pushes = linalg.solve(system, (active * (held - free))[:, None])[:, 0]
        step = softness * (xp.sum(normals * pushes[:, None], axis=0) - gradient)
        length = xp.sqrt(xp.sum(step**2) + _TINY)
        # Newton's method on the reciprocal of the length (Moré and Sorensen 1983).
        change = (length / radius - 1) * length**2 / (xp.sum(softness * step**2) + _TINY)
        damping = xp.maximum(damping + change, 0)
    return step * xp.minimum(1, 1.1 * radius / length)
