"""The search under rules."""

import pandas as pd
import pytest

import evogo_keras as eg

PARTS = list("abcdefghi")


def test_an_optimum_on_a_rules_edge_is_found():
    def loss(point):
        return (point["heat"] - 140) ** 2 / 1e4 + point["x"] ** 2 + (point["solvent"] != "water")

    space = {"solvent": eg.Choice(["oil", "water", "DMF"]), "heat": (20, 200), "x": (-1, 1)}
    result = eg.minimize(
        loss, space, 40, 8, seed=0, constraints="solvent != 'water' or heat <= 100"
    )
    assert result.x["solvent"] == "water"
    assert 99.9 <= result.x["heat"] <= 100
    assert result.x["x"] == pytest.approx(0, abs=0.05)


def test_the_right_two_of_nine_ingredients_are_found_in_eight_rounds():
    rules = [" + ".join(PARTS) + " == 1", f"count({', '.join(f'{p} > 0' for p in PARTS)}) <= 2"]
    best = pd.Series({"c": 0.3, "g": 0.7}, index=PARTS).fillna(0)
    optimizer = eg.EvoGO(dict.fromkeys(PARTS, (0, 1)), 8, 0, constraints=rules)
    for _ in range(8):
        batch = pd.DataFrame(optimizer.ask())
        assert (len(batch), (batch != 0).sum(axis=1).max()) == (8, 2)
        optimizer.tell(batch, ((batch - best) ** 2).sum(axis=1))
    used = {name: share for name, share in optimizer.result().x.items() if share}
    assert used == pytest.approx({"c": 0.3, "g": 0.7}, abs=0.02)
