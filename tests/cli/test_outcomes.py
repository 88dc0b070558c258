"""Constraints and several objectives, from a `space.toml`."""

import io
import json
import re
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

import evogo_keras as eg

BLEND = """
constraints = ["a + b + c == 100", "a <= 2 * b"]
[a]
low = 0
high = 100
step = 0.1
[b]
low = 0
high = 100
step = 0.1
[c]
low = 0
high = 100
step = 0.1
[heat]
levels = [90, 105, 120]
[yield]
goal = "max"
[cost]
goal = "min"
reference = 300
[impurity]
at_most = 0.5
"""


def test_a_blend_by_spreadsheet(evogo):
    Path("space.toml").write_text(BLEND)
    for options in ("--space space.toml -n 10", ""):
        out = evogo(f"ask run.evogo {options}")[1]
        batch = pd.read_csv(io.StringIO(out))
        assert list(batch) == ["id", "a", "b", "c", "heat", "yield", "cost", "impurity"]
        assert ((10 * batch[["a", "b", "c"]]).round().sum(axis=1) == 1000).all()
        assert (batch["a"] <= 2 * batch["b"]).all()
        assert "0000" not in out
        assert "9999" not in out
        batch["yield"], batch["cost"] = batch["a"], 2 * batch["a"] + batch["b"]
        batch["impurity"] = (batch["c"] / 100).where(batch.index > 0)
        batch.to_csv("results.csv", index=False)
        code, out, _ = evogo("tell run.evogo results.csv")
        assert (code, "Recorded 10 values, 0 of them failures" in out) == (0, True)
    result = eg.EvoGO.load("run.evogo").result()
    assert f"The front has {len(result.front)} of 20 points" in out
    assert (result.front["impurity"] <= 0.5).all()
    assert result.history.outcomes["impurity"].isna().sum() == 2
    assert result.reference["cost"] == 300

    assert evogo("report run.evogo")[0] == 0
    page = Path("report.html").read_text()
    assert "<h2>The front</h2>" in page
    assert "a + b + c == 100" in page


@pytest.mark.parametrize(
    "printing",
    ["json.dumps(found, indent=1)", "', '.join(f'{k} = {v}' for k, v in found.items())"],
    ids=["json", "pairs"],
)
def test_a_program_prints_its_outcomes(printing, evogo):
    Path("space.toml").write_text(BLEND)
    Path("mix.py").write_text(
        "import json, sys\n"
        "a, c = map(float, sys.argv[1:])\n"
        "found = {'yield': a, 'cost': 3 * a, 'impurity': c / 100, 'minutes': 7}\n"
        f"print('mixing', {printing}, 'done', sep='\\n')\n"
    )
    command = shlex.quote(f"{sys.executable} mix.py {{a}} {{c}}")
    code, out, _ = evogo(f"run --command {command} --space space.toml --budget 10 --json")
    result = json.loads(out)
    assert (code, result["failed"], result["hypervolume"] > 0) == (0, 0, True)
    for row in result["front"]:
        assert (row["yield"], row["minutes"], row["c"] <= 50) == (row["a"], 7, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a <= 2 * b", "a >= 101", "No point meets 'a >= 101'"),
        ("a <= 2 * b", "a <= 2 * d", "'d'"),
        ("at_most = 0.5", 'at_most = "low"', "space.toml: The outcome 'impurity' may have"),
        ("at_most = 0.5", 'at_most = 1\nconstraints = ["a < 1"]', "Move it above the first table"),
        ("at_most = 0.5", "at_mots = 0.5", "has the key 'at_mots'. Did you mean at_most?"),
        ('goal = "max"', 'gaol = "max"', "[yield] has the key 'gaol'. Did you mean goal?"),
        ("levels =", "Levels =", "Did you mean levels?"),
        ("constraints =", "constraint =", "the only key is constraints"),
        ('"max"', "\u201cmax\u201d", "straight quotes"),
        ("[impurity]", "[total impurity]", '["flow rate"]'),
        ('goal = "max"', 'goal = "most"', '"min" or "max"'),
    ],
)
def test_a_faulty_space_file_is_explained_and_starts_no_run(old, new, message, evogo):
    Path("space.toml").write_text(BLEND.replace(old, new), "utf-8")
    code, _, err = evogo("ask run.evogo --space space.toml")
    assert (code, Path("run.evogo").exists()) == (2, False)
    assert message in err


def test_the_printed_hypervolume_grows_with_the_front(evogo):
    text = '[a]\nlow = 0\nhigh = 9\n[gain]\ngoal = "max"\n["unit cost"]\ngoal = "min"'
    Path("space.toml").write_text(text)
    volumes = []
    for rows in ("1,1,1\n2,9,9", "3,8,2", "4,9.5,2", "5,9.6,1"):
        Path("told.csv").write_text(f"a,gain,unit cost\n{rows}")
        out = evogo("tell run.evogo told.csv --space space.toml")[1]
        volumes.append(float(re.search(r"hypervolume of (\S+)", out)[1]))
    assert volumes == sorted(set(volumes))
    assert f"of {9.46 * 8.8:.6g} from gain = 0.14, unit cost = 9.8:" in out
