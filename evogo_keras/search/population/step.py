"""One Newton step of the population on the frozen GP, within a trust region and the box.

The population is centre + shape z in local coordinates, with z standard normal.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import distance

from evogo_keras.gp.posterior import Posterior
from evogo_keras.run.state import Frame
from evogo_keras.space import Array

_TRUST_RADIUS = 0.4  # in population radii
_DAMPING_ROUNDS = 6
_ARM = 2.0  # of the second differences that measure a curvature's variance, in smoothing widths
_TURN = 0.25  # of the log curvatures; 0.5 would make the GP's bowl round at once
_MOST_STRETCH = 0.5  # as a logarithm
_STANDARD_ERRORS = 3.0  # of the predicted optimum, which the spread covers
_TRAVEL_SHARE = 0.3  # of the way so far, which it covers too
_RESIZING = (0.7, 1.1)  # in one step
_WIDEST = 0.3  # a spread in the unit cube: about that of the whole box
_FLATTEST = 1e-7  # of the largest curvature
_TINY = 1e-200


class Derivatives(NamedTuple):
    """What the GP says around the population, in z."""

    gradient: Array
    gradient_covariance: Array
    axes: Array  # the Hessian's eigenvectors
    curvatures: Array  # along each, as a root mean square over the posterior
    curvature_variances: Array


class Limits(NamedTuple):
    """What stays the same during a generation's steps."""

    frame: Frame
    start: Array  # the first centre
    log_sizes: Array  # the least and the largest


def slopes(gp: Posterior, x: Array) -> Array:
    """The gradient of the mean at each point, for the kernel `InMetric`."""
    arrays, (variance, _, rate, *_) = gp.arrays, gp.arrays["kernel_numbers"]
    u = x @ arrays["metric"]
    r = 5**0.5 * rate * distance.cdist(u, arrays["local"])
    pulls = arrays["alpha"] * (1 + r) * np.exp(-r) * (5 / 3 * variance * rate**2)
    local = pulls @ arrays["local"] - u * pulls.sum(axis=1, keepdims=True)
    return local @ arrays["metric"].T + arrays["gradient"] + 2 * x @ arrays["quadratic"]


def derivatives(
    gp: Posterior, centre: Array, shape: Array, draws: Array, smoothing: float
) -> Derivatives:
    """Average over `draws` of mean 0 and covariance 1. An unknown curvature counts as large."""
    count, dim = draws.shape
    points = centre + smoothing * draws @ shape.T
    gradients = slopes(gp, points) @ shape
    to_slope = draws.T / (count * smoothing)  # least squares, for such draws
    hessian = to_slope @ gradients
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)

    # Both are weighted sums of values, so the posterior gives their errors without any draws.
    arm = _ARM * smoothing
    arms = arm * (shape @ axes).T
    stencil = np.concatenate([points, centre + arms, centre - arms, centre[None]])
    first = np.concatenate([to_slope, np.zeros((dim, 2 * dim + 1))], axis=1)
    second = np.c_[np.zeros((dim, count)), np.eye(dim), np.eye(dim), np.full(dim, -2.0)]
    covariance = gp.covariance_of_sums(stencil, np.concatenate([first, second / arm**2]))
    variances = np.maximum(np.diag(covariance)[dim:], 0)
    squares = values**2 + variances
    curvatures = np.sqrt(np.maximum(squares, _FLATTEST**2 * np.max(squares)) + _TINY)
    return Derivatives(
        np.mean(gradients, axis=0), covariance[:dim, :dim], axes, curvatures, variances
    )


def newton_step(
    found: Derivatives, limits: Limits, centre: Array, shape: Array
) -> tuple[Array, Array]:
    """Go as far as the gain is sure. Take the shape from the curvature, the size from the error."""
    axes, curvatures = found.axes, found.curvatures
    shape = shape @ axes  # from here on, z is along the Hessian's axes
    gradient = found.gradient @ axes
    covariance = axes.T @ found.gradient_covariance @ axes
    cube = limits.frame.origin + limits.frame.basis @ centre
    step = _damped_step(gradient, curvatures, cube, limits.frame.basis @ shape)
    gain, gain_variance = gradient @ step, step @ covariance @ step
    step *= np.maximum(1 - gain_variance / (gain**2 + _TINY), 0)
    centre = centre + shape @ step

    logs = np.log(curvatures)
    stretch = np.clip(_TURN * (np.mean(logs) - logs), -_MOST_STRETCH, _MOST_STRETCH)
    shape = shape * np.exp(stretch - np.mean(stretch))

    errors = np.diag(covariance) + found.curvature_variances * np.sum(step**2) / 2
    error = np.sqrt(np.mean(np.maximum(errors, 0) / curvatures**2))
    travelled = np.sqrt(np.mean(np.linalg.solve(shape, centre - limits.start) ** 2))
    wanted = np.clip(np.maximum(_STANDARD_ERRORS * error, _TRAVEL_SHARE * travelled), *_RESIZING)
    return centre, _resized(shape, wanted, limits) @ axes.T


def _resized(shape: Array, factor: Array, limits: Limits) -> Array:
    """Within the allowed sizes, and in no direction wider than the box."""
    size = np.mean(np.log(np.linalg.eigh(shape.T @ shape)[0])) / 2
    shape *= np.exp(np.clip(size + np.log(factor), *limits.log_sizes) - size)
    in_cube = limits.frame.basis @ shape
    squares, turns = np.linalg.eigh(in_cube.T @ in_cube)
    narrowing = _WIDEST / np.sqrt(np.maximum(squares, _WIDEST**2))
    return shape @ (turns * narrowing) @ turns.T


def _damped_step(gradient: Array, curvatures: Array, cube: Array, to_cube: Array) -> Array:
    """Damped until it is short, and kept in the box by an active set."""
    dim = gradient.shape[0]
    radius = _TRUST_RADIUS * np.sqrt(dim)
    norms = np.sqrt(np.sum(to_cube**2, axis=1))
    normals, low, high = to_cube / norms[:, None], -cube / norms, (1 - cube) / norms
    damping, pushes = 0.0, 0 * gradient
    for _ in range(_DAMPING_ROUNDS):
        softness = 1 / (curvatures + damping)
        coupling = normals * softness @ normals.T
        free = -normals @ (softness * gradient)
        # Where each variable would go without its own face of the box, but with the others'.
        unheld = free + coupling @ pushes - np.diag(coupling) * pushes
        held = np.clip(unheld, low, high)
        active = held != unheld
        idle = np.diag(np.diag(coupling) * (1 + 1e-12 - active))
        system = coupling * active * active[:, None] + idle
        pushes = np.linalg.solve(system, active * (held - free))
        step = softness * (pushes @ normals - gradient)
        length = np.sqrt(np.sum(step**2) + _TINY)
        # Newton's method on the reciprocal of the length (Moré and Sorensen 1983).
        change = (length / radius - 1) * length**2 / (np.sum(softness * step**2) + _TINY)
        damping = np.maximum(damping + change, 0)
    return step * np.minimum(1, 1.1 * radius / length)
