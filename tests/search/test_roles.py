"""What the user knows: contexts, earlier campaigns, descriptors and fidelities."""

import keras
import numpy as np
import pandas as pd
import pytest

import evogo_keras as eg
from evogo_keras.report.insight import insight_of

SPACE = dict.fromkeys(("load", "width", "depth"), eg.Real(0, 1))
QUICK = {"pool": "neighbours"}


def best_widths(load):
    return 0.5 + 0.35 * np.sin(5 * load)


def beam(p):
    """Light loads are easy."""
    return 3 * p["load"] + 4 * (p["width"] - best_widths(p["load"])) ** 2 + (p["depth"] - 0.3) ** 2


def go_on(optimizer, function, rounds, **request):
    for _ in range(rounds):
        points = optimizer.ask(**request)
        optimizer.tell(points, [function(point) for point in points])
    return optimizer


@pytest.fixture(scope="module")
def loaded():
    return go_on(eg.EvoGO(SPACE, 15, context=["load"]), beam, 4)


@pytest.mark.keras
def test_gamma_gives_the_best_design_for_each_context_and_is_saved(loaded, tmp_path):
    loads, model = np.linspace(0.05, 0.95, 19)[:, None], loaded.model
    designs = model.predict(loads, verbose=0)
    np.testing.assert_allclose(designs, np.c_[best_widths(loads), 0.3 + 0 * loads], atol=0.06)
    model.save(tmp_path / "designs.keras")
    again = keras.saving.load_model(tmp_path / "designs.keras")
    np.testing.assert_array_equal(again.predict(loads, verbose=0), designs)
    (named,) = model.predict([{"load": 0.05}], verbose=0)
    assert list(named.values()) == pytest.approx([0.05, *designs[0]])
    model.export(tmp_path / "served", verbose=False)
    import tensorflow as tf

    served = tf.saved_model.load(tmp_path / "served")
    np.testing.assert_allclose(served.serve(loads.astype("float32")), designs, atol=1e-5)


def test_a_hard_context_gets_its_own_advice_and_a_picture(loaded):
    advice = loaded.recommend(given={"load": 0.9})
    assert advice.x == pytest.approx(
        {"load": 0.9, "width": best_widths(0.9), "depth": 0.3}, abs=0.05
    )
    assert advice.value == pytest.approx(2.7, abs=0.03)
    with pytest.raises(ValueError, match="'load' needs one"):
        loaded.recommend()
    loads, widths = eg.plots.designs(loaded.result()).axes[0].lines[0].get_data()
    assert np.abs(widths - best_widths(loads)).mean() < 0.03


def test_gamma_is_kept_with_the_run_and_a_measured_context_answers_its_point(loaded, tmp_path):
    loaded.save(tmp_path / "run.evogo")
    copies = [eg.EvoGO.load(tmp_path / "run.evogo") for _ in range(2)]
    np.testing.assert_array_equal(*(o.run.cursor.state.weights for o in (loaded, copies[0])))
    first, second = (copy.ask(given={"load": [0.9, 0.1, 0.5]}) for copy in copies)
    assert first == second
    assert [point["load"] for point in first] == [0.9, 0.1, 0.5]
    copies[0].tell([point | {"load": 0.33} for point in first], [1, 2, 3])
    assert (copies[0].pending(), copies[0].result().history.x[-1]["load"]) == ([], 0.33)


def test_contexts_with_choices_steps_and_constraints():
    def cost(p):
        return p["width"] + 0.6 * ((p["metal"] == "steel") != (p["load"] > 0.5))

    space = SPACE | {"depth": eg.Integer(1, 3), "metal": eg.Choice(["steel", "tin"])}
    options = {"context": "load", "constraints": "width >= load / 2 + 0.1"}
    result = eg.minimize(cost, space, 60, 20, **options)
    assert all(p["width"] >= p["load"] / 2 + 0.1 for p in result.history.x)
    designs = pd.DataFrame(result.model.predict([{"load": 0.15}, {"load": 0.85}], verbose=0))
    assert designs["metal"].tolist() == ["tin", "steel"]
    assert (designs["width"] - designs["load"] / 2).between(0.1 - 1e-12, 0.15).all()


def test_given_and_shared_hold_ordinary_variables():
    space, rule = SPACE | {"salt": eg.Choice(list("abc"))}, "load + width <= 1"
    optimizer = eg.EvoGO(space, 8, constraints=rule, **QUICK)
    for _ in range(4):
        batch = pd.DataFrame(points := optimizer.ask(shared={"depth": 2, "salt": 1}))
        assert (len(batch), batch["depth"].nunique() <= 2, batch["salt"].nunique()) == (8, True, 1)
        optimizer.tell(points, list(map(beam, points)))
    held = pd.DataFrame(optimizer.ask(given={"load": 0.8, "salt": "c"}))
    assert (len(held), set(held["load"]), set(held["salt"])) == (8, {0.8}, {"c"})
    assert held["width"].max() <= 0.2 + 1e-12
    best = optimizer.recommend(given={"width": 0.9}).x
    assert (best["width"], best["load"] < 0.1) == (0.9, True)


def test_a_conditional_variable_that_is_given_is_active():
    space = {"method": eg.Choice(["sgd", "adam"]), "rate": eg.Real(0, 1)}
    optimizer = eg.EvoGO(space | {"momentum": eg.Real(0, 1, when="method == 'sgd'")}, 6, **QUICK)
    for _ in range(2):
        points = optimizer.ask(given={"momentum": 0.9})
        assert [(p["method"], p["momentum"]) for p in points] == [("sgd", 0.9)] * 6
        optimizer.tell(points, [p["rate"] for p in points])


def valley(x, shift=0.0):
    return np.sum((x - [0.8, 0.2 + shift, 0.6]) ** 2, axis=-1)


def test_an_earlier_campaign_teaches_and_is_never_the_best(rng):
    x, optimizer = rng.uniform(-0.1, 1.1, (40, 3)), eg.EvoGO([(0, 1)] * 3, 4, **QUICK)
    optimizer.tell(x, valley(x, 0.05) - 0.2, source="2025")
    optimizer.tell(x, rng.permutation(valley(x)), source="shuffled")
    assert optimizer.result().x is None
    result = go_on(optimizer, valley, 3).result()
    assert (result.nfev, 0 < result.fun < 0.01) == (12, True)
    alike, unrelated = insight_of(result.history).likenesses().values()
    assert alike > max(0.6, unrelated + 0.3)


def test_rows_outside_a_narrowed_range_still_teach(rng):
    x, optimizer = rng.random((40, 3)) * [0.7, 1, 1], eg.EvoGO([(0, 1)] * 3)
    optimizer.tell(x, valley(x))
    optimizer.change([(0.75, 1), (0, 1), (0, 1)])
    assert (optimizer.result().x, valley(optimizer.recommend().x) < 0.01) == (None, True)


def described(rng, count):
    table = pd.DataFrame(rng.random((count, 3)), [f"m{index}" for index in range(count)])
    return table, pd.Series(valley(table.to_numpy()), table.index)


@pytest.mark.parametrize("count", [40, 2000])
def test_descriptors_find_an_option_that_was_never_tried(count, rng):
    table, values = described(rng, count)
    options = eg.Choice(list(table.index), descriptors=table.iloc[::-1])
    result = eg.minimize(lambda p: values[p["m"]], {"m": options}, 12 if count < 100 else 32, 4)
    assert result.fun <= values.nsmallest(2).max()


@pytest.mark.parametrize("is_useful", [True, False])
def test_a_cheap_level_gets_the_share_that_it_is_worth(is_useful, rng):
    table, values = described(rng, 300)
    cheap = values - 1 if is_useful else pd.Series(rng.normal(0.5, 0.3, 300), values.index)
    space = {"m": eg.Choice(list(table.index), table), "mesh": eg.Fidelity({"a": 1, "b": 10})}
    result = eg.minimize(lambda p: (cheap if p["mesh"] == "a" else values)[p["m"]], space, 200, 4)
    history = result.history.to_dataframe()
    screened = history[history["mesh"] == "a"].groupby("generation").size()
    assert 190 < screened.sum() + 10 * np.sum(history["mesh"] == "b") <= 200
    assert (screened.get(0), screened.get(3, 0) > 0, screened.get(4)) == (20, is_useful, None)
    assert (result.x["mesh"], result.fun) == ("b", values[result.x["m"]])
    assert not is_useful or result.fun == values.min()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: eg.EvoGO(SPACE, context="lode"), "The nearest is 'load'"),
        (lambda: eg.EvoGO(SPACE, context=list(SPACE)), "Leave one to be chosen"),
        (lambda: eg.EvoGO(SPACE, context="load", preset="paper"), "need the default preset"),
        (lambda: eg.EvoGO(SPACE).ask(given={"load": 2}), "outside Real"),
        (lambda: eg.EvoGO(SPACE).ask(3, given={"load": [0, 1]}), "Leave n out"),
        (lambda: eg.EvoGO(SPACE).ask(cost=3), "with a Fidelity"),
        (lambda: eg.Fidelity({"fine": 9, "coarse": 1}), "dearest one last"),
        (lambda: eg.Choice(["a", "b"], {"a": [1]}), "no row 'b'"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("context", [eg.Choice([1, 2]), eg.Real(1, 2)])
def test_the_same_options_in_another_context_are_another_experiment(context):
    optimizer = eg.EvoGO({"s": context, "ligand": eg.Choice(list("ABC"))}, context="s")
    points = optimizer.ask(3, given={"s": 1})
    optimizer.tell([points[0] | {"s": 2}], [1.0])
    assert optimizer.pending() == points


def test_the_model_keeps_a_limit_on_a_formula_and_takes_a_dict_of_columns():
    goals = {"formulas": {"mass": "load + width"}, "outcome_constraints": "mass <= 0.9"}
    with eg.EvoGO(SPACE, 15, context="load", objectives={"y": "min"}, **goals) as optimizer:
        designs = go_on(optimizer, beam, 1).model.predict({"load": [0.2, 0.4]}, verbose=0)
    assert [design["load"] for design in designs] == [0.2, 0.4]
    assert all(design["load"] + design["width"] <= 0.9 for design in designs)


def test_an_earlier_campaign_at_another_fixed_setting_teaches(rng):
    rows = pd.DataFrame(rng.random((20, 3)), columns=list(SPACE)).assign(heat=25)
    with eg.EvoGO(SPACE | {"heat": (20, 20)}) as optimizer:
        optimizer.tell(rows, rows["width"], source="2025")
        advice = optimizer.recommend()
    assert (advice.x["heat"], advice.x["width"] < 0.2) == (20, True)


def test_cheap_readings_never_become_results():
    optimizer = eg.EvoGO({"a": (0, 1), "mesh": eg.Fidelity({"coarse": 1, "fine": 10})})
    optimizer.tell({"a": [0.1, 0.5], "mesh": ["coarse", "fine"]}, [-5, 1])
    with pytest.raises(ValueError, match=r"withdraw the ids \[0\]"):
        optimizer.change({"a": (0, 1)})
    with pytest.raises(ValueError, match="cost of 10"):
        optimizer.ask(cost=5, given={"mesh": "fine"})
