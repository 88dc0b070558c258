"""From a table to the next batch, and changing one's mind on the way."""

import io
import shlex
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import evogo_keras as eg
from evogo_keras.cli.space_file import read_space
from evogo_keras.run.files import replacing

OLD = """Entry;Date;Heat (°C);dose;solvent;stirrer;Yield (%);ee;Notes
1;14.03.2026;40;0,5;water;A;610;90;cloudy
2;15.03.2026;70;1,25;Water;A;48;91;
Mean;;55;0,9;;;329;;
"""


@pytest.fixture
def started(evogo):
    Path("old.csv").write_text("heat,minutes,solvent,Yield\n40,5,water,610\n70,9,water,48\n")
    assert evogo("tell run.evogo old.csv --space space.toml --maximize")[0] == 0


def exported(evogo):
    return pd.read_csv(io.StringIO(evogo("export run.evogo")[1]))


def test_draft_tell_and_ask(evogo):
    Path("old.csv").write_text(OLD.replace("Mean", "3;;55;1;CO;A;failed;;\nMean"), encoding="utf-8")
    code, out, _ = evogo("draft old.csv --maximize yield -o drafted.toml")
    assert (code, "'ee' is kept as a note" in out) == (0, True)
    assert tomllib.loads(Path("drafted.toml").read_text("utf-8")) == {
        "Heat (°C)": {"type": "integer", "low": 40, "high": 70},
        "dose": {"low": 0.5, "high": 1.25, "step": 0.01},
        "solvent": {"choices": ["CO", "water"]},
        "yield": {"goal": "max"},
    }
    assert "Recorded 3 values, 1 of" in evogo("tell run.evogo old.csv --space drafted.toml")[1]
    assert evogo("ask run.evogo -n 4 -o batch.xlsx")[0] == 0
    assert pd.read_excel("batch.xlsx")["id"].tolist() == [3, 4, 5, 6]
    assert exported(evogo).loc[0, ["Date", "ee", "Notes"]].tolist() == ["14.03.2026", 90, "cloudy"]


def test_export_correct_withdraw_and_restore(evogo, started):
    evogo("export run.evogo -o all.csv")
    Path("all.csv").write_bytes(Path("all.csv").read_bytes().replace(b"5,water,610", b"6,water,61"))
    assert "may hold results" in evogo("export run.evogo -o all.csv")[2]
    assert "add --correct" in evogo("tell run.evogo all.csv")[2]
    assert "Best measured of 2: 61 at" in evogo("tell run.evogo all.csv --correct")[1]
    assert evogo("export run.evogo -o all.csv")[0] == 0
    assert exported(evogo).loc[0, "evogo_remark"] == "value was 610; minutes was 5"
    assert "Best measured of 1: 48 at" in evogo("withdraw run.evogo 0")[1]
    assert "no id 9" in evogo("restore run.evogo 0 9")[2]
    assert exported(evogo)["evogo_status"].tolist() == ["withdrawn", "done"]
    assert "Best measured of 2: 61 at" in evogo("restore run.evogo 0")[1]


def test_change_lets_in_what_was_outside(evogo, started):
    Path("hot.csv").write_text("heat,minutes,solvent,pH,value\n110,5,water,6,12\n")
    assert "`evogo change`" in evogo("tell run.evogo hot.csv")[2]
    wider = Path("space.toml").read_text().replace("90", "120") + "[pH]\nlow = 4\nhigh = 9\n"
    Path("wider.toml").write_text(wider)
    before = Path("run.evogo").read_bytes()
    assert "--fill 'pH=...'" in evogo("change run.evogo --space wider.toml")[2]
    assert Path("run.evogo").read_bytes() == before
    out = evogo("change run.evogo --space wider.toml --fill pH=7")[1]
    assert out.startswith("Added 'pH'.\nChanged 'heat'.\nBest measured of 2: 610")
    assert evogo("tell run.evogo hot.csv")[0] == 0
    assert exported(evogo)["pH"].tolist() == [7, 7, 6]


@pytest.mark.parametrize(
    "line",
    [
        *("report run.evogo -o old.csv", "report run.evogo -o run.evogo"),
        *("report run.evogo -o other.html", "report run.evogo -o new.pdf"),
        *("export run.evogo -o old.csv", "export run.evogo -o run.evogo"),
        *("export run.evogo -o new.xls", "ask run.evogo -o new.xls"),
        *("draft old.csv --maximize yield -o space.toml", "draft old.csv -o new.toml"),
    ],
)
def test_no_file_of_another_kind_is_overwritten_or_pretended(line, evogo, started):
    Path("other.html").write_text("<!doctype html><title>My thesis</title>")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert evogo(line)[0] == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_report_replaces_an_earlier_one(evogo, started):
    assert [evogo("report run.evogo")[0] for _ in range(2)] == [0, 0]


def test_a_batch_has_few_digits_and_is_pending_as_it_is_shown(evogo):
    batch = pd.read_csv(io.StringIO(evogo("ask run.evogo --space space.toml -n 9")[1]))
    assert batch["heat"].round(1).equals(batch["heat"])
    assert [p["heat"] for p in eg.EvoGO.load("run.evogo").pending()] == batch["heat"].tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_space_file_as_windows_writes_it(encoding, tmp_path):
    text = '[n]\r\ntype = "integer"\r\nlow = 1\r\nhigh = 9\r\n'
    (tmp_path / "space.toml").write_bytes(text.encode(encoding))
    assert read_space(tmp_path / "space.toml")["bounds"].variables == {"n": eg.Integer(1, 9)}


def test_restore_and_change_say_what_they_did(evogo, started):
    space = Path("space.toml").read_text()
    evogo("withdraw run.evogo 1")
    Path("new.toml").write_text('constraints = ["heat >= 45"]\n' + space.replace("90", "60"))
    assert "no longer feasible: 0." in evogo("change run.evogo --space new.toml")[1]
    assert evogo("restore run.evogo 0 1")[1].splitlines()[:2] == [
        "Not withdrawn, so left as they were: 0.",
        "Outside the space or its constraints, and kept for later: 1.",
    ]


def test_a_variable_that_returns_names_the_rows_without_it(evogo, started):
    Path("less.toml").write_text(Path("space.toml").read_text().partition("[solvent]")[0])
    evogo("change run.evogo --space less.toml")
    Path("more.csv").write_text("heat,minutes,value\n50,5,1\n")
    evogo("tell run.evogo more.csv")
    assert "had in the ids [2]" in evogo("change run.evogo --space space.toml")[2]


def test_the_front_shows_a_label_as_it_was_typed(evogo):
    goals = '[yield]\ngoal = "max"\n[cost]\ngoal = "min"\n'
    Path("two.toml").write_text(f"[x]\nlow = 0\nhigh = 9\n{goals}")
    Path("old.csv").write_text("Entry,x,yield,cost\n2,1.5,61%,3\n")
    header, row = evogo("tell run.evogo old.csv --space two.toml")[1].splitlines()[-2:]
    assert (header.split(), row.split()[-1]) == (["x", "yield", "cost", "Entry"], "2")


def test_a_missing_folder_is_named_by_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"f\.json'$"), replacing(tmp_path / "no/f.json"):
        pass


@pytest.mark.filterwarnings("always::evogo_keras.EvoGOWarning")
def test_a_wrong_command_shows_its_cause_and_the_way_on(evogo):
    def run(script, more=""):
        command = shlex.quote(shlex.join([sys.executable, "-S", script]))
        return evogo(f"run --command {command} --space space.toml --budget 2 --checkpoint r {more}")

    code, _, err = run("solv.py")
    assert (code, "solv.py" in err, "Traceback" in err, "ProgramError" in err) == (1, 1, 0, 0)
    Path("solve.py").write_text("import os\nos.mkdir('once')\nprint(1)")
    assert "--retry-failed" in run("solve.py")[1]
    code, _, err = run("solve.py", "--retry-failed")
    assert (code, "`evogo export`" in err, "result.history" in err) == (0, True, False)
