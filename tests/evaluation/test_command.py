import shlex
import sys
from pathlib import Path

import pytest

import evogo_keras as eg

pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed")

SPACE = {"x": (0.0, 1.0)}


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case/system").mkdir(parents=True)
    Path("case/system/input.dat").write_text("{x}")


def run(line, template="case", budget=4, space=SPACE, **options):
    return eg.minimize(eg.Command(line, template), space, budget, budget, **options).history


def script(path, text):
    Path(path).write_text(f"#!/bin/sh\n{text}\n")
    Path(path).chmod(0o755)


def kept():
    return {int(folder.name.split("-")[0]): folder for folder in Path("evogo-runs").iterdir()}


@pytest.mark.parametrize("asynchronous", [False, True])
def test_workers_do_not_share_files(asynchronous):
    script("case/solve", "echo {id} > id.dat; sleep 0.1; echo x_=$(cat system/*) n=$(cat id.dat)")
    options = {"objectives": {"x_": "min"}, "outcome_constraints": "n <= 9", "workers": 2}
    history = run("./solve", asynchronous=asynchronous, **options)
    assert history.outcomes["x_"].tolist() == [point["x"] for point in history.x]
    assert history.outcomes["n"].tolist() == history.ids.tolist()
    assert (kept(), Path("case/id.dat").exists()) == ({}, False)


def test_a_failure_keeps_its_folder_and_output():
    script(
        "solve",
        'echo meshing; echo warning >&2; case "$1" in 1) exit 3;; 2) echo nan;; 3) sleep 600;; '
        "4) echo done;; *) echo 1;; esac",
    )
    history = run("./solve {id}", budget=6, timeout=2)
    assert sorted(kept()) == [1, 2, 3, 4]
    for point_id, folder in kept().items():
        assert float((folder / "system/input.dat").read_text()) == history.x[point_id]["x"]
        assert (folder / "evogo.stdout").read_text().startswith("meshing\n")
        assert (folder / "evogo.stderr").read_text() == "warning\n"
    assert all(str(kept()[point_id]) in history.reasons[point_id] for point_id in (1, 4))


def test_only_known_names_in_text_files_are_filled_in():
    text = b"caf\xe9 {other} ${x} { x }\r\nblock {a {x};}\r\n"
    Path("case/text").write_bytes(text)
    Path("case/text").chmod(0o444)
    Path("mesh").write_bytes(b"\0{x}")
    Path("case/mesh").symlink_to("../mesh")
    Path("case/empty").mkdir()
    with pytest.raises(eg.EvaluationError):
        run("sh -c 'cp mesh empty; echo > mesh; exit 1'", budget=2, x0={"x": 0.25})
    assert (kept()[0] / "text").read_bytes() == text.replace(b"a {x}", b"a 0.25")
    assert (kept()[0] / "empty/mesh").read_bytes() == Path("mesh").read_bytes() == b"\0{x}"


def test_a_seed_follows_from_the_runs_and_the_id():
    first, again, other = (run("sh -c 'echo {seed}'", None, seed=s).y.tolist() for s in (0, 0, 1))
    assert first == again
    assert len({*first, *other}) == 8
    assert run("echo {seed}", None, space={"seed": eg.Integer(5, 8)}).y.max() == 8


def test_a_small_negative_number_is_no_flag():
    Path("solve.py").write_text(
        "import argparse\nparser = argparse.ArgumentParser()\n"
        "parser.add_argument('--x')\nprint(parser.parse_args().x)"
    )
    line = f"{shlex.quote(sys.executable)} solve.py --x {{x}}"
    history = run(line, None, space={"x": (-1e-4, -1e-9)})
    assert history.y.tolist() == [point["x"] for point in history.x]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"template": "absent"}, "must be a folder"),
        ({"template": "."}, "must be a folder"),
        ({"space": SPACE | {"heat": (0, 1)}}, "has {heat}"),
        ({"space": [(0, 1)]}, "as a dict"),
        ({"vectorized": True}, "one point at a time"),
        ({"line": "./system/input.dat"}, "not executable"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(arguments, message):
    with pytest.raises(ValueError, match=message):
        run(**{"line": "echo 1"} | arguments)
    assert not Path("evogo-runs").exists()
