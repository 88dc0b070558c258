"""Rules on choices, counts, held settings and conditional variables. Nothing here is trained."""

import itertools

import numpy as np
import pandas as pd
import pytest

import evogo_keras as eg
from evogo_keras.space import Space
from evogo_keras.space.design import first_rows, rows_around, uniform_rows
from evogo_keras.space.region import Region

LAB = {
    "solvent": eg.Choice(["water", "oil", "DMF"]),
    "wash": eg.Choice(["DMF", "acetone", "water"]),
    "heat": eg.Real(20, 200),
    "rate": eg.Real(1e-5, 1, log=True),
    "turns": eg.Integer(0, 100),
    "rest": eg.Real(0, 100, step=5),
}
PARTS = list("abcdefghi")
TOTAL, USED = " + ".join(PARTS) + " == 100", f"count({', '.join(f'{p} > 0' for p in PARTS)})"
FIVE = {f"c{i}": eg.Choice(list("pqrst")) for i in range(5)} | {f"x{i}": (0, 1) for i in range(5)}
TWENTY = [
    *(
        f"c{i} != '{o}' or x{(i + j) % 5} <= 0.{3 + j}"
        for i in range(5)
        for j, o in enumerate("pqr")
    ),
    *(f"c{i} != c{i + 1}" for i in range(4)),
    "count(x0 > 0, x1 > 0, x2 > 0) <= 2",
]
TRAINING = {
    "method": eg.Choice(["sgd", "adam"]),
    "rate": eg.Real(0, 1),
    "momentum": eg.Real(0.1, 1, when="method == 'sgd'"),
    "nesterov": eg.Choice(["yes", "no"], when="momentum > 0.5"),
}


def region_of(space, *rules):
    return Region.of(Space.of(space), list(rules))


def obey(points, rules):
    """By Python's own reading."""
    code = compile(" and ".join(f"({rule})" for rule in rules), "rules", "eval")
    return all(eval(code, {"count": lambda *parts: sum(parts)}, point) for point in points)


def all_different(count, options):
    space = {f"c{i}": eg.Choice(range(options)) for i in range(count)}
    return space, [f"{a} != {b}" for a, b in itertools.combinations(space, 2)]


@pytest.mark.parametrize(
    ("space", "rules"),
    [
        (LAB, ["solvent != 'water' or heat <= 100", "solvent != wash"]),
        (LAB, ["solvent == wash", "wash not in ('DMF',) or 100 < heat < 101"]),
        (LAB, ["not (solvent == 'oil' and rate > 0.001)", "turns != 0", "rest in (5, 50)"]),
        (LAB, ["solvent == 'oil' or turns + rest == 100", "heat + turns <= 90"]),
        (LAB, ["count(heat > 150, turns >= 90, wash == 'water') == 2", "heat * rate <= 1"]),
        (FIVE, TWENTY),
        all_different(5, 5),
        all_different(9, 9),
        (
            {f"c{i}": eg.Choice(range(8)) for i in range(9)} | LAB,
            ["==".join(f"c{i}" for i in range(9))],
        ),
    ],
)
def test_no_point_breaks_a_rule(space, rules, rng):
    optimizer = eg.EvoGO(space, constraints=rules)
    batch, region = optimizer.ask(40), optimizer.run.region
    assert (len(pd.DataFrame(batch).drop_duplicates()), obey(batch, rules)) == (40, True)
    rows = uniform_rows(region, 100, rng)
    for found in (rows, first_rows(region, 30, rng), rows_around(region, rows, 0.2, 100, rng)):
        assert len(found) >= 30
        assert obey(region.space.to_points(found), rules)


def test_a_finite_space_is_asked_to_its_last_allowed_point():
    space, rules = all_different(4, 4)
    batch = eg.EvoGO(space, constraints=rules).ask(99)
    assert sorted(tuple(point.values()) for point in batch) == [*itertools.permutations(range(4))]


@pytest.mark.parametrize("narrow", ["x * y == 1", "(x - 2)**2 + (y - 2)**2 <= 0.001", "x + y == 9"])
def test_an_option_with_a_narrow_rule_gets_its_share(narrow, rng):
    space = {"kind": eg.Choice(["bound", "free"]), "x": (0.1, 5), "y": (0.1, 5)}
    rows = uniform_rows(region_of(space, f"kind == 'free' or {narrow}"), 200, rng)
    assert 0.15 < np.mean(rows[:, 0] == 0) < 0.7


@pytest.mark.parametrize("step", [None, 0.1, 5])
@pytest.mark.parametrize("relation", ["<=", "=="])
def test_two_of_nine_in_a_mixture(step, relation, rng):
    space = dict.fromkeys(PARTS, eg.Real(0, 100, step=step))
    rows = uniform_rows(region_of(space, TOTAL, f"{USED} {relation} 2"), 400, rng)
    np.testing.assert_allclose(rows.sum(axis=1), np.full(400, 100), rtol=1e-11)
    used = np.count_nonzero(rows, axis=1)
    assert set(used) <= ({2} if relation == "==" else {1, 2})
    assert len(np.unique(rows[used == 2] > 0, axis=0)) == 36
    assert np.histogram(rows.max(axis=1), range(50, 101, 10))[0].min() >= 4


def test_an_ingredient_is_absent_or_has_a_least_dose(rng):
    rules = [f"{USED} <= 3", *(f"{part} == 0 or {part} >= 20" for part in PARTS)]
    rows = uniform_rows(region_of(dict.fromkeys(PARTS, (0, 100)), TOTAL, *rules), 200, rng)
    assert (len(rows) > 180, rows[rows > 0].min() >= 20 - 1e-9) == (True, True)
    assert np.count_nonzero(rows, axis=1).max() == 3


def test_a_mended_row_may_lie_on_the_rules_edge_and_an_allowed_one_stays(rng):
    region = region_of(LAB, "solvent != 'water' or heat <= 100")
    rows = np.repeat([[0, 0, 101, 0.1, 3, 5], [1, 0, 150, 0.1, 3, 5]], 20, axis=0)
    mended = region.repaired(rows, rng)
    assert mended[:20].tolist() == [[0, 0, 100, 0.1, 3, 5]] * 20
    assert mended[20:].tolist() == rows[20:].tolist()


def test_repair_never_changes_a_held_setting(rng):
    region = region_of(LAB, "solvent != 'water' or heat <= 100", "heat + turns <= 190")
    held = np.full((60, 6), np.nan)
    held[:30, 0], held[30:, 2] = 0, 180
    rows = region.holding(held).repaired(uniform_rows(region_of(LAB), 60, rng), rng)
    assert region.holding(held).allows(rows).all()
    assert (set(rows[:30, 0]), rows[:30, 2].max()) == ({0}, 100)
    assert (set(rows[30:, 2]), set(rows[30:, 0]), rows[30:, 4].max()) == ({180}, {1, 2}, 10)


def test_a_held_ingredient_counts_as_one_of_two(rng):
    region = region_of(dict.fromkeys(PARTS, (0, 100)), TOTAL, f"{USED} <= 2")
    rows = uniform_rows(region.holding(np.array([30, *[np.nan] * 8])), 100, rng)
    np.testing.assert_allclose(np.sort(rows[:, 1:]), np.tile([0] * 7 + [70], (100, 1)))
    assert (set(rows[:, 0]), rows.any(axis=0).all()) == ({30}, True)


@pytest.mark.parametrize(
    ("space", "harmless", "culprits"),
    [
        (LAB, ["turns > 3"], ["solvent == 'oil'", "solvent in ('water', 'DMF')"]),
        (LAB, ["rest != 5"], ["solvent == wash", "wash == 'acetone'"]),
        (LAB, ["solvent != wash"], ["heat < 50 or heat > 150", "60 <= heat <= 140"]),
        (LAB, ["rest != 5"], ["count(heat > 50, turns > 0) >= 3"]),
        (dict.fromkeys(PARTS, (0, 40)), ["a <= b"], [TOTAL, f"{USED} <= 2"]),
        (FIVE, TWENTY[1:], [TWENTY[0], "c0 == 'p'", "x0 > 0.5"]),
        (all_different(4, 3)[0], [], all_different(4, 3)[1]),
    ],
)
def test_rules_that_contradict_each_other_are_refused_by_name(space, harmless, culprits):
    with pytest.raises(ValueError, match="No point") as refusal:
        eg.EvoGO(space, constraints=[*harmless, *culprits])
    assert f"meets {' and '.join(map(repr, culprits))} within" in str(refusal.value)


def test_a_told_row_that_breaks_a_rule_is_never_the_best():
    rule = "solvent != 'water' or heat <= 100"
    optimizer = eg.EvoGO({name: LAB[name] for name in ("solvent", "heat")}, constraints=rule)
    optimizer.tell([{"solvent": "water", "heat": heat} for heat in (100, 120)], [2, 1])
    assert optimizer.result().x["heat"] == 100
    assert optimizer.run.region.broken_by(optimizer.run.archive.rows) == {repr(rule): 1}


def test_an_inactive_variable_is_none():
    for point in eg.EvoGO(TRAINING).ask(40):
        assert (point["momentum"] is None) == (point["method"] == "adam")
        assert (point["nesterov"] is None) == ((point["momentum"] or 0) <= 0.5)


def test_points_that_differ_only_in_an_inactive_variable_are_one():
    space = {"method": TRAINING["method"], "depth": eg.Integer(1, 3, when="method == 'sgd'")}
    optimizer = eg.EvoGO(space)
    assert len(optimizer.ask(20)) == 4
    optimizer.tell([{"method": "adam", "depth": 3}], [1])
    assert [point["method"] for point in optimizer.pending()] == ["sgd"] * 3


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("momentum >= 0.7", lambda p: p["momentum"] >= 0.7),
        ("rate <= momentum / 2", lambda p: p["rate"] <= p["momentum"] / 2),
        ("nesterov == 'no'", lambda p: p["nesterov"] != "yes"),
        ("nesterov != 'yes' or rate < 0.1", lambda p: p["nesterov"] != "yes" or p["rate"] < 0.1),
        ("count(rate > 0, momentum > 0) <= 1", lambda p: p["rate"] == 0),
    ],
)
def test_a_rule_on_a_conditional_variable_leaves_the_other_points_free(rule, holds):
    batch = eg.EvoGO(TRAINING, constraints=rule).ask(40)
    assert {holds(point) for point in batch if point["method"] == "sgd"} == {True}
    assert max(point["rate"] for point in batch if point["method"] == "adam") > 0.9


def test_an_inactive_ingredient_adds_nothing_to_a_mixture():
    space = {"dye": eg.Choice(["none", "red"]), "a": (0, 100), "b": (0, 100)}
    space["dose"] = eg.Real(1, 5, when="dye != 'none'")
    batch = pd.DataFrame(eg.EvoGO(space, constraints="a + b + dose == 100").ask(30))
    assert 4 < batch["dose"].isna().sum() < 26
    np.testing.assert_allclose(batch[["a", "b", "dose"]].sum(axis=1), 100, rtol=1e-9)


def test_a_batch_with_given_or_shared_settings_keeps_the_rules():
    rules = ["solvent != 'water' or heat <= 100", "solvent != wash"]
    optimizer = eg.EvoGO(LAB, constraints=rules)
    hot, plate = optimizer.ask(12, given={"heat": 150}), optimizer.ask(12, shared={"heat": 2})
    assert (len(hot + plate), obey(hot + plate, rules)) == (24, True)
    assert {point["heat"] for point in hot} == {150}
    assert len({point["heat"] for point in plate}) <= 2
