"""Pushing (Wang et al. 2018): two hands push two objects toward their goals, in Box2D."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evogo_keras.errors import import_extra
from evogo_keras.problems.base import Simulation
from evogo_keras.space import Array

box2d = import_extra("Box2D", "simulators")

STARTS = np.array([(0.0, 2.0), (0.0, -2.0)])
GOALS = np.array([(4.0, 3.5), (-4.0, 3.5)])
# A hand's position, velocity, duration and angle; last come both angular velocities.
_HAND_RANGES = [(-5, 5), (-5, 5), (-10, 10), (-10, 10), (2, 30), (0, 2 * np.pi)]
_LOW, _HIGH = np.array([*_HAND_RANGES, *_HAND_RANGES, (-5, 5), (-5, 5)]).T
_TIME_STEP, _ITERATIONS = 0.01, 10
_DRIVE_GAIN = 30.0
_SETTLING_STEPS = 100


class Pushing(Simulation):
    """14 variables. The reward is how much closer the objects end to their goals, at most 11.07."""

    dim = 14

    def __init__(self, seed: int = 0) -> None:
        """There is one instance, so `seed` has no effect."""

    def reward(self, x: Array) -> float:
        *_, (_world, objects) = _simulate(x)
        ends = np.array([tuple(body.position) for body in objects[:2]])
        before, after = (np.linalg.norm(GOALS - places, axis=1).sum() for places in (STARTS, ends))
        return float(before - after)

    def tracks(self, x: Array) -> Array:
        """The positions of both objects and both hands at each step: shape (steps, 4, 2)."""
        return np.array([[tuple(body.position) for body in bodies] for _, bodies in _simulate(x)])

    def plot(self, x: Array, axes: Any = None) -> Any:
        """Draw the tracks, and return the matplotlib axes."""
        from matplotlib import pyplot

        axes, tracks = axes or pyplot.subplots()[1], self.tracks(x)
        for i, name in enumerate(("box", "disc")):
            axes.plot(*tracks[:, i].T, f"C{i}-o", markevery=[-1], label=name)
            axes.plot(*GOALS[i], f"C{i}*", markersize=12, label=f"{name}'s goal")
            axes.plot(*tracks[:, i + 2].T, (":", "--")[i], color="0.5", label=f"hand {i + 1}")
        axes.set(xlim=(-7, 7), ylim=(-7, 7), xlabel="x", ylabel="y", aspect="equal")
        axes.set_title(f"Reward {self.reward(x):.2f}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return axes


def _simulate(x: Array) -> Iterator[tuple[Any, list[Any]]]:
    """Yield the world, which owns the bodies, and the objects and hands after each step."""
    values = (_LOW + np.asarray(x, float) * (_HIGH - _LOW)).tolist()
    world = box2d.b2World(gravity=(0, 0), doSleep=True)
    table = world.CreateStaticBody(position=(0, 0), shapes=box2d.b2PolygonShape(box=(500, 500)))

    def add(shape: Any, density: float, friction: float, force: float, **pose: Any) -> Any:
        body = world.CreateDynamicBody(**pose)
        body.CreateFixture(shape=shape, density=density, friction=friction)
        world.CreateFrictionJoint(bodyA=table, bodyB=body, maxForce=force, maxTorque=2)
        return body

    shapes = box2d.b2PolygonShape(box=(0.5, 0.5)), box2d.b2CircleShape(radius=1)
    bodies = [
        add(shape, 0.05, 0.01, 5, position=start)
        for shape, start in zip(shapes, STARTS.tolist(), strict=True)
    ]
    drives = []
    for index in range(2):
        px, py, vx, vy, duration, angle = values[6 * index : 6 * index + 6]
        hand = add(box2d.b2PolygonShape(box=(1, 0.3)), 0.1, 0.1, 2, position=(px, py), angle=angle)
        bodies.append(hand)
        drives.append((hand, vx, vy, values[12 + index], int(10 * duration)))

    for step in range(max(drive[-1] for drive in drives) + _SETTLING_STEPS):
        for hand, vx, vy, spin, steps in drives:
            if step < steps:
                mass, (now_x, now_y) = hand.mass, hand.linearVelocity
                hand.ApplyTorque(mass * (spin - hand.angularVelocity) * _DRIVE_GAIN, wake=True)
                force = mass * (vx - now_x) * _DRIVE_GAIN, mass * (vy - now_y) * _DRIVE_GAIN
                hand.ApplyForce(force, hand.position, wake=True)
        world.Step(_TIME_STEP, _ITERATIONS, _ITERATIONS)
        yield world, bodies
