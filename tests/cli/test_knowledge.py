"""Sources, contexts, conditions, formulas, targets and errors, in space files and tables."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evogo_keras as eg
from evogo_keras.cli import summary
from evogo_keras.cli.space_file import read_space
from evogo_keras.evaluation import printed
from evogo_keras.run.evidence import Evidence
from evogo_keras.tables.rounding import round_pending

EVERYTHING = """
outcome_constraints = ["waste <= 0.5 * yield"]
[heat]
low = 20
high = 90
tolerance = 2
[solvent]
descriptors = "solvents.csv"
[salt]
low = 1
high = 5
when = "solvent == 'water'"
[mesh]
costs = { coarse = 1, fine = 15 }
[yield]
range = [0, 100]
[profit]
formula = "0.4 * yield - heat / 10"
goal = "max"
[curve]
target = "curve.csv"
error = 0.5
"""
RESULTS = """heat,solvent,salt,mesh,yield,Yield error,waste,curve[0],curve[1],curve[2]
40,water,2,fine,60,1.50,3,1,1,2
50,oil,,fine,70,,4,1,,3
60,oil,None,coarse,80,2,5,0,1,2
"""
PLAIN = "[heat]\nlow = 20\nhigh = 90\n[time]\nlow = 1\nhigh = 9\n"


def write(**texts):
    for name, text in texts.items():
        Path(name.replace("_", ".")).write_text(text)


def exported(run="run.evogo"):
    return eg.EvoGO.load(run).export()


@pytest.fixture
def ok(evogo):
    def call(line):
        code, out, err = evogo(line)
        assert code == 0, err
        return out

    return call


@pytest.fixture
def full(ok):
    """A run with most features, and an earlier campaign."""
    write(space_toml=EVERYTHING, results_csv=RESULTS, curve_csv="1\n1\n2\n")
    write(solvents_csv="name;polarity;mass\nwater;10,2;18\noil;0,1;280\n")
    write(old_csv=RESULTS.replace("40,", "10,") + "70,oil,,fine,,,,,,\n")
    ok("tell run.evogo results.csv --space space.toml")
    ok("tell run.evogo old.csv --source 2025 --space space.toml")


def test_a_run_keeps_all_of_its_space_file_and_its_tables(full, ok):
    Path("solvents.csv").unlink()
    run, table = eg.EvoGO.load("run.evogo").run, exported()
    assert run.space.variables["solvent"].descriptors == ((10.2, 18), (0.1, 280))
    assert table["evogo_status"].tolist() == ["done", "done", "screened", *["source"] * 3]
    assert table["profit"].tolist()[:2] == [20, 23]
    assert table["curve misfit"].tolist()[:2] == pytest.approx([0, 6])
    np.testing.assert_equal(Evidence.of(run).errors["yield"], [1.5, np.nan, 2] * 2)
    assert "3 rows were known" in ok("tell run.evogo old.csv --source 2025")
    assert ok("export run.evogo").splitlines()[2].startswith("1,50.0,oil,,fine,")


@pytest.mark.parametrize("name", ["all.csv", "all.xlsx"])
def test_an_export_is_known_to_its_run_and_whole_in_another(full, ok, name):
    before = exported()
    ok(f"export run.evogo -o {name}")
    assert "6 rows were known" in ok(f"tell run.evogo {name} --correct")
    ok("withdraw run.evogo 0 4")
    ok("restore run.evogo 0 4")
    pd.testing.assert_frame_equal(exported(), before)
    for _ in range(2):
        ok(f"tell copy.evogo {name} --space space.toml")
        pd.testing.assert_frame_equal(exported("copy.evogo").drop(columns="id_"), before)
    optimizer = eg.EvoGO(**read_space(Path("space.toml")))
    optimizer.tell(before, before)
    pd.testing.assert_frame_equal(optimizer.export()[before.columns], before)


def test_a_correction_is_questioned_and_outdates_the_formulas(full, ok):
    ok("export run.evogo -o all.csv")
    write(fixed_csv=Path("all.csv").read_text("utf-8-sig").replace(",70,", ",170,"))
    out = ok("tell run.evogo fixed.csv --correct")
    assert "yield = 170 is outside its range" in out
    assert "Rows corrected: 2" in out
    ok("export run.evogo -o all.csv")
    assert exported()["profit"][[1, 4]].tolist() == [63, 63]


def test_a_change_reports_what_it_removes_and_loses_nothing(full, ok):
    before = exported()
    assert "Nothing differs" in ok("change run.evogo --space space.toml")
    fewer = EVERYTHING.partition("[yield]")[0].replace("'water'", "'oil'")
    write(fewer_toml=fewer + '[yield]\ngoal = "max"\n')
    out = ok("change run.evogo --space fewer.toml")
    assert all(text in out for text in ("Changed 'salt'", "formulas = None", "ranges = None"))
    assert exported()["evogo_status"].tolist()[:3] == ["done", "outside", "outside"]
    ok("export run.evogo -o all.csv")
    assert "6 rows were known" in ok("tell run.evogo all.csv")
    ok("change run.evogo --space space.toml")
    pd.testing.assert_frame_equal(exported()[before.columns], before)


def test_an_exported_row_may_lack_the_first_value_of_its_curve():
    optimizer = eg.EvoGO({"x": (0, 1)}, objectives={"curve": eg.Target([1, 2])})
    optimizer.ask(2)
    table = optimizer.export().assign(**{"curve[1]": [3, None]})
    optimizer.tell(table, table)
    assert optimizer.export()["evogo_status"].tolist() == ["done", "pending"]


def test_errors_follow_their_values(evogo, ok):
    write(space_toml=PLAIN + "[value]\nrange = [0, inf]\n", plain_toml=PLAIN)
    write(named_toml=PLAIN + '[mass]\ngoal = "min"\n')
    write(a_csv="heat,time,mass,mass_error\n30,2,5,0.50\n", b_csv="id,value,value_error\n0,5,-1\n")
    ok("tell run.evogo a.csv --space space.toml")
    assert exported().loc[0, ["value", "value_error"]].tolist() == [5, 0.5]
    assert "negative" in evogo("tell run.evogo b.csv --correct")[2]
    assert "ranges = None" in ok("change run.evogo --space plain.toml")
    ok("change run.evogo --space named.toml")
    assert exported().loc[0, ["mass", "mass_error"]].tolist() == [5, 0.5]


def test_another_campaign_never_answers_or_repeats_the_own(evogo, ok):
    write(space_toml=PLAIN)
    batch = ok("ask run.evogo -n 2 --space space.toml")
    write(filled_csv=batch.replace(",\n", ",7\n"))
    for source in ("a", "b", "a"):
        ok(f"tell run.evogo filled.csv --source {source}")
    assert exported()["evogo_status"].tolist() == ["pending"] * 2 + ["source"] * 4
    assert "Recorded 2 values" in ok("tell run.evogo filled.csv")
    assert exported()["evogo_status"].tolist() == ["done"] * 2 + ["source"] * 4
    paper = "tell paper.evogo filled.csv --space space.toml --preset paper --source a"
    assert "default preset" in evogo(paper)[2]


@pytest.mark.parametrize("columns", [["id"], []])
def test_a_context_may_turn_out_otherwise(ok, columns):
    write(space_toml=PLAIN + "context = true\n")
    ok("ask run.evogo -n 2 --given time=3.14159 --space space.toml -o batch.csv")
    batch = pd.read_csv("batch.csv")
    assert batch["time"].tolist() == [3.14159] * 2
    batch[[*columns, "heat"]].assign(time=[3.5, 2], value=[1, 2]).to_csv("done.csv", index=False)
    assert "evogo recommend --given time=" in ok("tell run.evogo done.csv")
    assert exported()[["time", "value"]].to_numpy().tolist() == [[3.5, 1], [2, 2]]


def test_rounding_keeps_shared_values_rules_and_inactive_variables():
    space = {name: eg.Real(0, 1) for name in "abc"}
    space["d"] = eg.Real(0.00123456, 1, when="b > 0.3")
    optimizer = eg.EvoGO(space, constraints=["a + b + c == 1"])
    a, b = np.repeat([0.123456789, 0.23456789], 4), np.tile([0.1111111, 0.3004, 0.4, 0.55555], 2)
    run = optimizer.run
    ids = run.expect(run.space.canonical(np.c_[a, b, 1 - a - b, b]))
    round_pending(run, ids, shared=["a"])
    points = pd.DataFrame(optimizer.pending())
    assert points["a"].tolist() == [0.1235] * 4 + [0.2346] * 4
    assert points["d"].isna().tolist() == [True, False, False, False] * 2
    assert run.region.allows(run.archive.rows).all()


@pytest.mark.parametrize(
    ("table", "file", "message"),
    [
        ('[y]\ntarget = 1\ngoal = "min"', "", "or else a target"),
        ('[y]\ntarget = "f.csv"', "0,1\n1,2\n", "a header that names the last"),
        ('[y]\ntarget = "f.csv"', "t,y\n0,1\n1,x\n", "Row 3, column 'y'"),
        ('[y]\ntarget = "none.csv"', "", "none.csv"),
        ('[s]\ndescriptors = "f.csv"', "s,d\na,1\na,2\n", "one row for each option"),
        ('[s]\ndescriptors = "f.csv"\nchoices = ["b"]', "s,d\na,1\n", "no row 'b'"),
        ("[y]\nrange = [0, 1]", "", "No outcome has a goal"),
    ],
)
def test_a_faulty_space_file_is_explained(evogo, table, file, message):
    write(space_toml=PLAIN + table, f_csv=file)
    code, _, err = evogo("ask run.evogo --space space.toml")
    assert code == 2
    assert message in err


def test_a_program_gets_an_inactive_variable_as_an_empty_text():
    space = {"on": eg.Choice(["no", None]), "x": eg.Real(1, 2, when="on == 'no'")}
    script = "import sys; print([len(sys.argv[1]), min(1, len(sys.argv[2]))])"
    command = eg.Command(f'"{sys.executable}" -c "{script}"')
    objectives = {"curve": eg.Target([4, 0])}
    result = eg.minimize(command, space, budget=4, population_size=4, objectives=objectives)
    assert (result.x, result.fun) == ({"on": None, "x": None}, 0)
    assert printed.result('{"curve": [1, null]}', ["curve"]) == {"curve": [1, None]}


def test_a_noisy_result_shows_its_estimate_beside_the_best_measured():
    optimizer = eg.EvoGO({"x": (0, 1)})
    optimizer.tell({"x": 0.5}, 60)
    result = optimizer.result()
    result.update(fun=71.23, interval=(64.4, 78.1), best_measured=60, model=object())
    assert "measured value: 60\nestimated value: 71 (64 to 78)" in summary.as_text(result, False)
    assert json.loads(summary.as_json(result))["interval"] == [64.4, 78.1]


@pytest.mark.keras
def test_advice_on_the_command_line(evogo, ok):
    write(space_toml=PLAIN, ideas_csv="Idea,Heat (C),time\n007,50,5\nb,80,2\n")
    write(far_csv="heat,time\n5,5\n")
    ok("ask run.evogo -n 12 --space space.toml -o batch.csv")
    assert "no model yet" in evogo("recommend run.evogo")[2]
    batch = pd.read_csv("batch.csv").eval("value = (heat - 50)**2 / 100 + time")
    batch.to_csv("done.csv", index=False)
    ok("tell run.evogo done.csv")
    assert "Row 2, column 'heat'" in evogo("predict run.evogo far.csv")[2]
    ok("predict run.evogo ideas.csv -o predicted.csv")
    table = pd.read_csv("predicted.csv")
    assert list(table) == ["Idea", "Heat (C)", "time", "value_mean", "value_std"]
    assert table["value_mean"].tolist() == pytest.approx([5, 11], abs=1)
    advice = json.loads(ok("recommend run.evogo --given time=4 --json"))
    assert advice["x"] == {"heat": pytest.approx(50, abs=5), "time": 4}
    assert "90 % intervals:\n  value = " in ok("recommend run.evogo")
    code, _, err = evogo("ask run.evogo -n 4 --shared heat=1 --gain 0.1 -o next.csv")
    assert code == 0
    assert "by more than 0.1" in err
    assert pd.read_csv("next.csv")["heat"].nunique() == 1
