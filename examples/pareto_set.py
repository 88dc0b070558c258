"""Two objectives and a limit. The trained Keras model then turns a preference into a design."""

import numpy as np

import evogo_keras as eg

space = {"width": eg.Real(20, 80), "height": eg.Real(40, 160), "wall": eg.Real(2, 8)}  # in mm


def beam(point):
    """Stands in for a simulation: a steel tube of 2 m, fixed at one end, with 3 kN at the other."""
    width, height, wall = point["width"], point["height"], point["wall"]
    inner_width, inner_height = width - 2 * wall, height - 2 * wall
    inertia = (width * height**3 - inner_width * inner_height**3) / 12
    return {
        "mass": 7.85e-6 * 2000 * (width * height - inner_width * inner_height),  # kg
        "sag": 3000 * 2000**3 / (3 * 210e3 * inertia),  # mm
        "stress": 3000 * 2000 * height / (2 * inertia),  # MPa
    }


optimizer = eg.EvoGO(
    space,
    population_size=10,
    objectives={"mass": "min", "sag": "min"},
    outcome_constraints=["stress <= 160"],
)
for _ in range(6):
    batch = optimizer.ask()
    optimizer.tell(batch, [beam(point) for point in batch])

result = optimizer.result()
print(result.front.round(1))

preferences = np.array([[1.0, 0.1], [1.0, 1.0], [0.1, 1.0]])  # weights of mass and of sag
designs = optimizer.model.predict(preferences, verbose=0)
promised = beam(dict(zip(space, designs.T, strict=True)))
for weights, design, mass, sag in zip(
    preferences, designs, promised["mass"], promised["sag"], strict=True
):
    print(f"{weights}: {design.round(1)} weighs {mass:.1f} kg and sags {sag:.1f} mm")
