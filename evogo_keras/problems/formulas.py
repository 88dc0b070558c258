"""Published test problems. Each maps points to its costs, and then to constraints `g <= 0`."""

import numpy as np

from evogo_keras.space import Array

_HARTMANN_DEPTHS = (1.0, 1.2, 3.0, 3.2)
_HARTMANN_RATES = (
    (10, 3, 17, 3.5, 1.7, 8),
    (0.05, 10, 17, 0.1, 8, 14),
    (3, 3.5, 1.7, 10, 17, 8),
    (17, 8, 0.05, 10, 0.1, 14),
)
_HARTMANN_CENTRES = (
    (0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886),
    (0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991),
    (0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650),
    (0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381),
)
_DTLZ_OPTIMUM = 0.3  # published as 0.5, which would reward the box's centre


def branin(x: Array) -> list[Array]:
    first, second = x.T
    valley = second - 5.1 * (first / (2 * np.pi)) ** 2 + 5 * first / np.pi - 6
    return [valley**2 + (10 - 10 / (8 * np.pi)) * np.cos(first) + 10]


def hartmann(x: Array) -> list[Array]:
    """Of the first six variables; any others do nothing."""
    wells = zip(_HARTMANN_DEPTHS, _HARTMANN_RATES, _HARTMANN_CENTRES, strict=True)
    depths = [depth * np.exp(-((x[:, :6] - centre) ** 2) @ rates) for depth, rates, centre in wells]
    return [-np.sum(depths, axis=0)]


def ackley(x: Array) -> list[Array]:
    funnel = np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=1)))
    ripples = np.exp(np.mean(np.cos(2 * np.pi * x), axis=1))
    return [20 * (1 - funnel) + np.e - ripples]


def ackley_in_ball(x: Array) -> list[Array]:
    """As in Eriksson and Poloczek (2021)."""
    return [*ackley(x), x.sum(axis=1), np.linalg.norm(x, axis=1) - 5]


def keane(x: Array) -> list[Array]:
    """Keane's bump (1994)."""
    dim, squares = x.shape[1], np.cos(x) ** 2
    height = np.abs(np.sum(squares**2, axis=1) - 2 * np.prod(squares, axis=1))
    distance = np.sqrt(np.sum(np.arange(1, dim + 1) * x**2, axis=1) + 1e-12)
    return [-height / distance, 0.75 - np.prod(x, axis=1), np.sum(x, axis=1) - 7.5 * dim]


def pressure_vessel(x: Array) -> list[Array]:
    """Sandgren (1990), with continuous thicknesses."""
    wall, cap, radius, length = x.T
    material = 0.6224 * wall * radius * length + 1.7781 * cap * radius**2
    welding = wall**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * length + 4 * np.pi / 3 * radius**3
    return [material + welding, 0.0193 * radius - wall, 0.00954 * radius - cap, 1_296_000 - volume]


def spring(x: Array) -> list[Array]:
    """The weight of a coil spring (Arora 1989)."""
    wire, coil, turns = x.T
    deflection = coil**3 * turns / (71785 * wire**4)
    shear = coil * (4 * coil - wire) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    surge, outside = 140.45 * wire / (coil**2 * turns), (coil + wire) / 1.5
    return [wire**2 * coil * (turns + 2), 1 - deflection, shear - 1, 1 - surge, outside - 1]


def speed_reducer(x: Array) -> list[Array]:
    """The weight of a gear box (Golinski 1973)."""
    face, module, teeth = x[:, :3].T
    lengths, diameters, pitch = x[:, 3:5], x[:, 5:], (module * teeth)[:, None]
    gears = 0.7854 * face * module**2 * np.polyval([3.3333, 14.9334, -43.0934], teeth)
    shafts = diameters**2 * (7.4777 * diameters + 0.7854 * lengths - 1.508 * face[:, None])
    bending = 1.93 * lengths**3 / (pitch * diameters**4)
    stress = np.sqrt((745 * lengths / pitch) ** 2 + [16.9e6, 157.5e6]) / (0.1 * diameters**3)
    return [
        gears + shafts.sum(axis=1),
        27 / (face * module**2 * teeth) - 1,
        397.5 / (face * (module * teeth) ** 2) - 1,
        *(bending - 1).T,
        *(stress - [1100, 850]).T,
        module * teeth - 40,
        5 - face / module,
        face / module - 12,
        *((diameters * [1.5, 1.1] + 1.9) / lengths - 1).T,
    ]


def branin_currin(x: Array) -> list[Array]:
    first, second = x.T
    rise = ((2300 * first + 1900) * first + 2092) * first + 60
    fall = ((100 * first + 500) * first + 4) * first + 20
    damping = -np.expm1(-1 / (2 * np.maximum(second, 1e-12)))
    return [*branin(15 * x - [5, 0]), damping * rise / fall]


def vehicle(x: Array) -> list[Array]:
    """Mass, deceleration and intrusion in a crash (Liao et al. 2008)."""
    a, b, c, d, e = x.T
    mass = 1640.2823 + x @ [2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504]
    deceleration = (
        6.5856
        + a * (1.15 - 0.1106 * a - 0.3695 * d + 0.0861 * e)
        + b * (0.3628 * d - 1.0427)
        + c * (0.9738 - 0.3437 * c)
        + d * (0.8364 + 0.1764 * d)
    )
    intrusion = (
        0.0181 * a
        - 0.0551
        + b * (0.1024 - 0.0073 * a - 0.0241 * b + 0.024 * c - 0.0118 * d)
        + c * (0.0421 - 0.0204 * d - 0.008 * e)
        + 0.0109 * d**2
    )
    return [mass, deceleration, intrusion]


def dtlz2(x: Array) -> list[Array]:
    """Three objectives whose front is an eighth of a sphere (Deb et al. 2002)."""
    latitude, longitude = np.pi / 2 * x[:, :2].T
    radius = 1 + np.sum((x[:, 2:] - _DTLZ_OPTIMUM) ** 2, axis=1)
    level = radius * np.cos(latitude)
    return [level * np.cos(longitude), level * np.sin(longitude), radius * np.sin(latitude)]


def curved(x: Array) -> list[Array]:
    """Two objectives whose Pareto set winds through the box, after Li and Zhang (2009)."""
    along, others = x[:, 0], x[:, 1:]
    phases = 2 * along[:, None] + np.arange(others.shape[1]) / others.shape[1]
    misses = (others - (0.5 + 0.35 * np.sin(np.pi * phases))) ** 2
    even, odd = (8 * misses[:, start::2].mean(axis=1) for start in (0, 1))
    return [along + even, 1 - np.sqrt(along) + odd]
