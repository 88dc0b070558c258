import csv
import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import python

import evogo_keras as eg
from evogo_keras.runtime import backend


@pytest.mark.keras
def test_the_main_job_prints_its_result_and_no_noise():
    command = [sys.executable, "-m", "evogo_keras", "run", "--problem", "ackley", "--dim", "3"]
    done = subprocess.run([*command, "--budget", "300"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    summary, value, _, point = done.stdout.splitlines()
    assert summary.startswith("The budget is used up. 300 evaluations in 10 batches, 0 failed.")
    assert f"Trained with {backend.name()} on " in summary
    assert float(value.split()[-1]) < 3
    assert json.loads(point) == pytest.approx(eg.problems.get("ackley", 3).optimum, abs=0.02)


def test_a_python_function_with_json_and_a_checkpoint(evogo):
    Path("my_lab.py").write_text("def yield_(p):\n    print('stirring')\n    return p['heat']\n")
    line = "run my_lab:yield_ --budget 10 --checkpoint run.evogo --json"
    code, out, err = evogo(f"{line} --space space.toml --maximize --seed 4")
    result = json.loads(out)
    assert (code, result["nfev"], err.count("stirring")) == (0, 10, 10)
    assert result["fun"] == result["x"]["heat"] > 83
    assert evogo(line) == (0, out, "")
    assert evogo(f"{line} --seed 5")[0] == 3


@pytest.mark.filterwarnings("default::evogo_keras.EvoGOWarning")
def test_a_program_gets_whole_arguments_and_no_shell(evogo):
    Path("simulate.py").write_text(
        "import sys, time\n"
        "_, heat, solvent, braces = sys.argv\n"
        "heat = float(heat.removeprefix('--heat='))\n"
        "assert braces == '{x}' and heat < 83, 'too hot'\n"
        "time.sleep(600 * (heat < 27))\n"
        "print('step 1 of 2')\nprint('result =', -len(solvent))\n"
    )
    command = shlex.quote(f"{sys.executable} simulate.py --heat={{heat}} {{solvent}} {{{{x}}}}")
    code, out, err = evogo(
        f"run --command {command} --space space.toml --budget 10 --timeout 3 --workers 2 --json"
    )
    result = json.loads(out)
    assert (code, result["failed"], result["x"]["solvent"]) == (0, 2, "a; touch hacked")
    assert err.startswith("evogo: warning: An evaluation failed")
    assert not Path("hacked").exists()


def test_a_solver_that_writes_files_runs_in_copies_of_a_template(evogo):
    Path("case").mkdir()
    Path("case/input.dat").write_text("{heat}\n{minutes}\n{solvent}\n")
    Path("case/solve.sh").write_text("head -1 input.dat > out.dat; sleep 0.1; cat out.dat")
    line = "run --space space.toml --template case/ --command 'sh solve.sh {id} {seed}'"
    assert evogo(f"{line} --budget 10 --workers 2 --checkpoint run.evogo")[0] == 0
    table = eg.EvoGO.load("run.evogo").result().history
    assert table.y.tolist() == [point["heat"] for point in table.x]


def test_joining_a_dask_cluster(evogo, dask_client):
    line = "run --problem pushing --budget 10 --json"
    before = len(dask_client.get_task_stream())
    assert evogo(f"{line} --scheduler {dask_client.scheduler.address}")[1] == evogo(line)[1]
    assert len(dask_client.get_task_stream()) > before


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("run --problem levy --set train_step=5", 2, "Did you mean 'train_steps'"),
        ("run --problem levy --space space.toml", 2, "Leave --space out"),
        ("run --problem levy --set checkpoint=1", 2, "checkpoint is not one"),
        ("run --problem levy --set workers=2", 2, "workers is not one"),
        ("ask run.evogo --space space.toml --set self=1", 2, "self is not one"),
        ("run --problem levy --option name=1", 2, "with --problem"),
        ("run --problem levy --template case", 2, "with --command"),
        ("run math:sqrt", 2, "--space"),
        ("run nowhere:f --space space.toml", 2, "Cannot import nowhere"),
        ("run math:sqrt --space space.toml --budget 10", 1, "TypeError"),
        ("run --command ./absent --space space.toml", 2, "not found"),
        ("run --command 'echo {haet}' --space space.toml", 2, "{haet}"),
        (
            "run --command 'echo done {solvent}!' --space space.toml --budget 10",
            1,
            "print a number",
        ),
        ("ask run.evogo", 2, "Start one with --space"),
        ("ask run.evogo --space absent.toml", 2, "absent.toml"),
        ("ask run.evogo --space space.toml -o space.toml", 2, "may hold results"),
        ("tell run.evogo space.toml --space space.toml", 2, "No header"),
        ("report space.toml", 3, "not a saved run"),
        ("experiment nothing", 2, "Choose from convergence"),
    ],
)
def test_errors_are_messages_with_exit_codes(evogo, line, code, message):
    found, out, err = evogo(line)
    assert (found, out) == (code, "")
    assert err.startswith("evogo: error:")
    assert message in err
    assert not Path("run.evogo").exists()


def test_ask_says_when_the_space_is_used_up(evogo):
    Path("space.toml").write_text('[a]\nchoices = ["x", "y"]')
    assert evogo("ask run.evogo --space space.toml -n 5")[1].count("\n") == 3
    assert evogo("ask run.evogo")[0] == 4


WITHOUT_TENSORFLOW = """
import sys
from evogo_keras.cli.main import main
assert main(sys.argv[1:]) == 0
assert not {"tensorflow", "keras", "jax"} & set(sys.modules)
"""


def test_lab_rounds_by_spreadsheet_and_their_report(evogo):
    for options in ("--space space.toml -n 30", ""):
        code, out, _ = evogo(f"ask run.evogo {options}")
        assert (code, evogo("ask run.evogo --pending")[1]) == (0, out)
        header, *rows = csv.reader(io.StringIO(out))
        assert (header, len(rows)) == (["id", "heat", "minutes", "solvent", "value"], 30)
        with open("results.csv", "w", newline="") as stream:
            csv.writer(stream).writerows(
                [header, *([*r[:4], (float(r[1]) - 61) ** 2] for r in rows)]
            )
        assert "Recorded 30 values" in python(
            WITHOUT_TENSORFLOW, "tell", "run.evogo", "results.csv"
        )
    before = Path("run.evogo").read_bytes()
    assert "30 rows were known already" in evogo("tell run.evogo results.csv")[1]
    assert Path("run.evogo").read_bytes() == before
    assert eg.EvoGO.load("run.evogo").result().x["heat"] == pytest.approx(61, abs=0.2)

    assert evogo("report run.evogo -o report.html")[0] == 0
    page = Path("report.html").read_text()
    assert page.count('src="data:image/') == page.count("src=") == 11
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_a_name_with_a_space_is_filled_in(evogo):
    Path("space.toml").write_text('["flow rate"]\nlow = 2\nhigh = 3')
    out = evogo("run --command 'echo {flow rate}' --space space.toml --budget 10 --json")[1]
    assert json.loads(out)["fun"] == json.loads(out)["x"]["flow rate"]


def test_a_reader_that_leaves_costs_no_evaluation(evogo):
    Path("chatty.py").write_text("def f(p):\n    print('stirring', flush=True)\n    return 1\n")
    line = "-m evogo_keras run chatty:f --space space.toml --budget 10 --checkpoint run.evogo"
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert eg.EvoGO.load("run.evogo").result().history.y.tolist() == [1] * 10


@pytest.mark.keras
def test_the_doctor_checks_the_gp_and_shows_no_secret(evogo, monkeypatch):
    monkeypatch.setenv("TF_VAR_password", "hunter2")
    code, out, _ = evogo("doctor")
    assert (code, "agrees with GPflow" in out, "hunter2" in out) == (0, True, False)
    assert f"{backend.name()} on " in out
