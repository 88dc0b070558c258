"""What `draft` concludes from a table's rows."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest

import evogo_keras as eg
from evogo_keras.cli.space_file import read_space
from evogo_keras.space import Space
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.draft import draft
from evogo_keras.tables.results import tell_table


@pytest.fixture
def drafted(tmp_path):
    """The drafted text, for these columns and a result."""

    def call(columns):
        pd.DataFrame(columns).assign(y=lambda f: f.index**2).to_csv(tmp_path / "t.csv", index=False)
        return draft(tmp_path / "t.csv", {"y": "max"}, Dialect())[0]

    return call


def blends(rng, names, total, decimals, count=40):
    parts = (rng.dirichlet(np.ones(len(names)), count) * total).round(decimals)
    return dict(zip(names, parts.T if decimals else parts.T.astype(int), strict=True))


@pytest.mark.parametrize(("total", "decimals"), [(100, 2), (1, 2), (100, 0), (250, 1), (1, 4)])
def test_a_mixture_accepts_its_rounded_rows_and_is_asked_exactly(
    total, decimals, drafted, rng, tmp_path
):
    names = ["a", "wt% b", "c", "d"]
    columns = blends(rng, names, total, decimals)
    others = {"heat": rng.integers(20, 200, 40), "dose": rng.random(40).round(2)}
    text = drafted({"a": columns["a"]} | others | columns)
    assert tomllib.loads(text)["constraints"] == [f"a + `wt% b` + c + d == {total}"]
    assert "# 'a', 'wt% b', 'c', 'd' are a mixture" in text
    (tmp_path / "space.toml").write_text(text)
    asked = pd.DataFrame(eg.EvoGO(**read_space(tmp_path / "space.toml")).ask(8))
    np.testing.assert_allclose(asked[names].sum(axis=1), np.full(8, total), rtol=1e-12)
    optimizer = eg.EvoGO(**read_space(tmp_path / "space.toml"))
    tell_table(optimizer.run, tmp_path / "t.csv")
    assert optimizer.run.region.accepts(optimizer.run.archive.rows).tolist() == [True] * 40


def test_two_mixtures_with_a_trace_and_a_typing_error(drafted, rng):
    first, trace = blends(rng, "ab", 90, 2), rng.uniform(0, 0.2, 40).round(2)
    first |= {"c": (100 - first["a"] - first["b"] - trace).round(2), "trace": trace}
    first["a"], first["c"] = (
        first["a"] + np.arange(40) % 5,
        (first["c"] - np.arange(40) % 5).round(2),
    )
    first["b"][7] *= 10
    text = drafted(pd.DataFrame(first | blends(rng, "pqr", 1, 3)).round(3))
    assert sorted(tomllib.loads(text)["constraints"]) == [
        "a + b + c + trace == 100",
        "p + q + r == 1",
    ]


def test_sums_that_scatter_beyond_their_digits_are_kept_in_their_band(drafted, rng):
    columns = pd.DataFrame(blends(rng, "abc", 100, 2))
    columns["c"] = (columns["c"] + rng.uniform(0, 1.5, 40)).round(2)
    sums = columns.sum(axis=1).round(2)
    expected = f"{sums.min():g} <= a + b + c <= {sums.max():g}"
    assert tomllib.loads(drafted(columns))["constraints"] == [expected]


def test_numbers_that_follow_from_a_choice_describe_it_and_texts_are_notes(drafted, tmp_path):
    facts = {
        "water": (10.2, 100, "O", "protic", 1),
        "DMF": (6.4, 153, "CN(C)C=O", "aprotic", None),
        "ethanol": (5.2, 78, "CCO", "protic", 3),
    }
    rows = [(s, *facts[s], heat, base) for s in facts for heat in (20, 40, 60) for base in "XY"]
    rows[0] = ("Water", *rows[0][1:])
    names = ["solvent", "polarity", "boils", "smiles", "family", "price", "heat", "base"]
    text = drafted(pd.DataFrame(rows, columns=names))
    tables = tomllib.loads(text)
    assert list(tables) == ["solvent", "heat", "base", "y"]
    solvent = Space.from_tables({"solvent": tables["solvent"]}).variables["solvent"]
    described = dict(zip(solvent.choices, solvent.descriptors, strict=True))
    assert described == {name: row[:2] for name, row in facts.items()}
    del tables["y"]
    optimizer = eg.EvoGO(Space.from_tables(tables), objectives={"y": "max"})
    tell_table(optimizer.run, tmp_path / "t.csv")
    assert len(optimizer.export()) == 18
    assert "# 'polarity' is no variable: it describes the options of 'solvent'." in text
    for name in ("smiles", "family", "price"):
        assert f"# {name!r} is kept as a note: it follows from 'solvent'." in text


@pytest.mark.parametrize(
    "columns",
    [
        {"heat": [40, 60, 70], "time": [60, 40, 30]},
        {"heat": [40, 50, 60] * 4, "time": [30, 20, 10] * 4},
        {"solvent": list("AABB"), "heat": [20, 20, 60, 60], "time": [1, 2, 3, 5]},
        {"solvent": list("ABC") * 5, "heat": [20, 50, 60] * 5},
        {"pressure": [1000, 1001, 1002] * 3, "heat": [300] * 3 + [301] * 3 + [302] * 3},
        pd.DataFrame(itertools.product("AB", "XYZ", (1, 2), (0, 5, 9)), columns=list("abcd")),
    ],
)
def test_nothing_is_concluded_from_few_experiments_or_a_full_design(columns, drafted):
    assert list(tomllib.loads(drafted(columns))) == [*columns, "y"]


def test_random_small_tables_lead_to_few_conclusions(drafted, rng):
    def table(count):
        texts = {name: rng.permutation(np.resize(list("ABC"), count)) for name in "pq"}
        return texts | {name: 10 * rng.permutation(np.arange(count) % 3 + 2) for name in "abc"}

    found = [list(tomllib.loads(drafted(table(count)))) for count in [4, 5, 6] * 20]
    assert found.count([*"pqabcy"]) >= 59


@pytest.mark.parametrize("is_before", [True, False])
@pytest.mark.parametrize(
    ("goal", "header", "errors"),
    [
        ("yield", "yield", "yield_error"),
        ("yield", "Yield (%)", "Yield error (%)"),
        ("Yield (%)", "Yield (%)", "yield_error"),
        ("Yield (%)", "Yield (%)", "Yield (%) error"),
    ],
)
def test_an_outcomes_standard_errors_are_no_variable(goal, header, errors, is_before, tmp_path):
    settings = {"heat": [20, 40, 60], "heat_error": [1, 3, 2]}
    results = [(header, [51, 72, 63]), (errors, [0.5, 1.5, 1])]
    table, space = tmp_path / "t.csv", tmp_path / "space.toml"
    pd.DataFrame(settings | dict(results[::-1] if is_before else results)).to_csv(
        table, index=False
    )
    text, remarks = draft(table, {goal: "max"}, Dialect())
    assert list(tomllib.loads(text)) == [*settings, goal]
    assert remarks[-1].endswith(f"it has the standard errors of {goal!r}.")
    space.write_text(text)
    optimizer = eg.EvoGO(**read_space(space))
    tell_table(optimizer.run, table)
    assert optimizer.export()[f"{goal}_error"].tolist() == [0.5, 1.5, 1]


def test_a_column_of_errors_that_is_a_goal_stays_one(tmp_path):
    (tmp_path / "t.csv").write_text("heat,fit,fit_error\n20,5,1\n40,7,2\n")
    text, remarks = draft(tmp_path / "t.csv", {"fit": "max", "fit_error": "min"}, Dialect())
    assert (list(tomllib.loads(text)), remarks) == (["heat", "fit", "fit_error"], [])
