import math

import pytest

from evogo_keras.evaluation import printed


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("step 1 of 2\n3.5\n\n", 3.5),
        ("cost=-5e-05", -5e-05),
        ("cost = 1,234.5", 1234.5),
        ("total: 1,234,567", 1234567),
        ("\x1b[32m1.5D+1\x1b[0m\r\n", 15),
    ],
)
def test_one_value_is_the_last_number(text, value):
    assert printed.result(text, []) == value


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ('{"cost": 3.5, "baseline": {"cost": 10}}', 3.5),
        ('{"baseline": {"cost": 10},\n "cost": 3.5}\ndone in 12', 3.5),
        ('{"cost": 3.5, "history": [{"cost": 10}], "note": "cost=7"}', 3.5),
        ('{"result": {"cost": 3.5}}', 3.5),
        ('{"step": 1, "cost": 99}\ncost = 3.5', 3.5),
        ('{"step": 1, "cost": 99}\nFinal cost: 3.5', 3.5),
        ('cost=99\nINFO {"cost": 3.5}\n{"log": "bye"}', 3.5),
        ('{"cost": 3.5}\n' + '{"log": 1}\n' * 500, 3.5),
        ("cost = 1,234.5 dollars", 1234.5),
        ("cost=5\nFinal cost: 2 USD", 2),
        ("cost=5\n[info] Final Cost (USD): 2\nbye", 2),
        ("cost=5\ntotal_cost: 2 USD", 5),
        ('{"cost": 3.5, "note": "cost: 7"}', 3.5),
        ("cost=3.5,steps=2", 3.5),
        ("Done (cost=3.5).", 3.5),
        ("total_cost=9\n3.5", 3.5),
    ],
    ids=lambda given: str(given)[:50],
)
def test_the_outcome_that_is_named_last_counts(text, cost):
    found = printed.result(text, ["cost"])
    assert (found if isinstance(found, float) else found["cost"]) == cost


def test_several_outcomes_and_other_named_numbers():
    text = 'cost=9 solver=fast\n{"log": 1}\nmy cost = 1.5D+1; flow rate=2 steps=7 mass=n/a'
    found = printed.result(text, ["cost", "flow rate", "mass"])
    assert found == {"cost": 15, "flow rate": 2, "steps": 7, "mass": None}
    assert printed.outcomes("total_cost=3", ["cost"]) == {}
    assert math.isnan(printed.result("cost=1\ncost=nan", ["cost", "mass"])["cost"])


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("", [], "a number last"),
        ("12,345.6", [], "a number last"),
        ("cost = 1 234.5", [], "a number last"),
        ("cost = 3,5", ["cost"], "as in 1234.5"),
        ("cost = 1,234", ["cost"], "as in 1234.5"),
        ("cost = 1.234,5", ["cost"], "as in 1234.5"),
        ("cost = 1'234.5", ["cost"], "as in 1234.5"),
        ('{"cost": 99}\n3.5', ["cost"], "without a name"),
        ('{"cost": 99}\n{"cost": nan}', ["cost"], "not valid"),
        ("cost=99\n{'cost': 3.5}", ["cost"], "not valid"),
        ('{"baseline": {"cost": 10}, "cost": 3.', ["cost"], "not valid"),
        ('{"ours": {"cost": 3.5}, "baseline": {"cost": 10}}', ["cost"], "nested"),
        ("3.5", ["cost", "mass"], "cost, mass as name=value"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(text, names, message):
    with pytest.raises(ValueError, match=message):
        printed.result(text, names)


@pytest.mark.parametrize("log", ["cost=5 mass=1", '{"cost": 5, "mass": 1}'])
def test_a_final_result_with_colons_beats_the_log(log):
    assert printed.result(f"{log}\ncost: 2\nmass: 3", ["cost", "mass"]) == {"cost": 2, "mass": 3}


@pytest.mark.parametrize("text", ["cost = 1.5 +/- 0.2", "1.5±2e-1"])
def test_an_uncertainty_is_not_the_result(text):
    assert printed.result(text, []) == 1.5
