import pytest

import evogo_keras as eg
from evogo_keras.search.plan import Readiness, plan

BOX, TWO = [(0, 1)] * 2, {"a": "min", "b": "min"}


@pytest.mark.parametrize(
    ("settings", "count", "ready", "expected"),
    [
        ({}, 5, Readiness(), (0, 5, 0)),
        ({}, 75, Readiness(), (70, 5, 0)),
        ({}, 100, Readiness(), (100, 0, 0)),
        ({}, 100, Readiness(population=False), (0, 60, 40)),
        ({}, 100, Readiness(population=False, has_restarted=True), (0, 0, 100)),
        ({}, 5, Readiness(population=False, outcomes=False), (0, 0, 5)),
        ({"preset": "paper"}, 5, Readiness(), (5, 0, 0)),
        ({"constraints": ["x0 + x1 <= 2"]}, 100, Readiness(), (50, 50, 0)),
        ({"constraints": ["x0 <= 0.5 or x1 <= 0.5"]}, 100, Readiness(), (100, 0, 0)),
        ({"objectives": TWO}, 100, Readiness(), (0, 60, 40)),
    ],
)
def test_who_makes_a_batch_after_30_values(settings, count, ready, expected, rng):
    optimizer, x = eg.EvoGO(BOX, **settings), rng.random((30, 2))
    optimizer.tell(x, [{"a": a, "b": b} for a, b in x] if "objectives" in settings else x[:, 0])
    assert plan(optimizer.run, count, ready)[:3] == expected
