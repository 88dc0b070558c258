"""A lab's own tables: its names, its notes, its summaries and its slips."""

import io
import re

import numpy as np
import openpyxl
import pytest

import evogo_keras as eg
from evogo_keras.tables import writing
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.results import Summary, tell_table
from evogo_keras.tables.rounding import round_pending
from evogo_keras.tables.text import is_same_word

SPACE = {"heat": (20, 90), "dose": (0.001, 5), "solvent": eg.Choice(["C1CCCCC1", "CO", "water"])}
HEADER = "heat,dose,solvent,value\n"


@pytest.fixture
def optimizer():
    return eg.EvoGO(SPACE, 4, maximize=True)


def workbook(path, **sheets):
    """A cell that is a pair has its own number format."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([cell[0] if isinstance(cell, tuple) else cell for cell in row])
            for column, cell in enumerate(row, 1):
                if isinstance(cell, tuple):
                    sheet.cell(sheet.max_row, column).number_format = cell[1]
    book.save(path)
    return path


def test_the_only_other_numbers_are_the_results(optimizer, tell):
    told = tell("Run,Heat (°C),dose,solvent,Yield (%),by\n7,40,1,CO,61,A\n8,70,2,CO,48,B\n")
    assert optimizer.result().history.y.tolist() == [61, 48]
    assert "The results are read from the column 'Yield (%)'." in told.remarks


def test_several_columns_of_numbers_need_a_name(optimizer, tell):
    text = "heat,dose,solvent,yield,ee\n40,1,CO,61,99\n"
    with pytest.raises(TableError, match=r"are 'yield', 'ee'.*--value-column"):
        tell(text)
    tell(text, value_columns=["EE"])
    assert optimizer.export().loc[0, ["value", "yield"]].tolist() == [99, 61]


def test_notes_are_kept_also_the_labs_own_ids_and_those_that_come_later(optimizer, tell):
    text = "id,heat,dose,solvent,value,vial,date\n1,40,1,CO,61,007,2026-03-14\n2,50,1,CO,48,008,\n"
    assert tell(text) == Summary(2, 0, 0, 0)
    assert tell(text) == Summary(0, 0, 2, 0)
    assert tell(text.replace("008,", "008,May")) == Summary(0, 0, 1, 0, completed=1)
    assert optimizer.export()[["id", "id_", "vial", "date"]].values.tolist() == [
        [0, 1, "007", "2026-03-14"],
        [1, 2, "008", "May"],
    ]


def test_summaries_and_units_are_named_and_left_out(optimizer, tell):
    told = tell(f"sample,{HEADER},°C,g,,%\nA1,40,1,CO,61\nA2,70,2,CO,48\nMean:,55,1.5,CO,54.5\n")
    assert optimizer.result().history.y.tolist() == [61, 48]
    assert [remark[:14] for remark in told.remarks] == ["Row 2 left out", "Row 5 left out"]


@pytest.mark.parametrize(
    ("cell", "option", "is_same"),
    [
        *((a, b, True) for a, b in [("Water", "water"), ("dmf", "DMF"), ("TRUE", True)]),
        *((a, b, True) for a, b in [("No", "no"), ("ETHYL ACETATE", "ethyl_acetate")]),
        *((a, b, False) for a, b in [("c1ccccc1", "C1CCCCC1"), ("Co", "CO"), ("CoCl2", "COCl2")]),
        *((a, b, False) for a, b in [("5 Mg", "5 mg"), ("Cccc", "CCCC"), ("1 mM", "1 MM")]),
    ],
)
def test_case_is_ignored_only_where_it_means_nothing(cell, option, is_same):
    assert is_same_word(cell, option) == is_same


def test_a_symbol_is_not_taken_for_its_capital(tmp_path):
    optimizer = eg.EvoGO({"T": (0, 100)})
    (tmp_path / "table.csv").write_text("t,T,value\n5,80,1\n")
    tell_table(optimizer.run, tmp_path / "table.csv")
    assert optimizer.result().x == {"T": 80}


def test_every_bad_cell_is_named_at_once_and_can_be_skipped(optimizer, tell):
    text = HEADER + "40,1,CO,61\n4O,9,water,48\n50,1,watr,?\n60,1,c1ccccc1,5\n70,1,watr,5\n"
    with pytest.raises(TableError) as caught:
        tell(text)
    assert set(re.findall(r"Rows? (.*), column '(\w+)'", str(caught.value))) == {
        *(("3", "heat"), ("3", "dose"), ("4, 6", "solvent"), ("4", "value"), ("5", "solvent"))
    }
    assert "The nearest is 'water'" in str(caught.value)
    assert optimizer.result().nfev == 0
    assert tell(text, skip_invalid=True) == Summary(1, 0, 0, 0, skipped=4)


def test_what_was_typed_is_stored(optimizer, tell):
    optimizer.run.propose(np.array([[40.26, 0.3, 1], [50.000001, 1.0, 1]]), np.zeros(2), np.nan)
    for row in ("0,40,0,CO,61", ",40,0,CO,61"):
        with pytest.raises(TableError, match=r"0.0 is outside 0.001 to 5.*evogo change"):
            tell(f"id,{HEADER}{row}\n")
    tell(f"id,{HEADER}0,40,0.3,CO,61\n1,50,1,CO,48\n")
    assert optimizer.result().history.rows[:, :2].tolist() == [[40, 0.3], [50, 1]]
    assert optimizer.pending() == []


def test_percentages_are_read_as_shown_unless_fractions_stand_beside_them(optimizer, tmp_path):
    rows = [HEADER.strip().split(","), [40, 1, "CO", (0.85, "0%")], [50, 1, "CO", 0.48]]
    with pytest.raises(TableError, match=r"Row 2.*mixed with plain values such as 0.48"):
        tell_table(optimizer.run, workbook(tmp_path / "a.xlsx", one=rows))
    rows[2][3] = (48, '0"%"')
    path = workbook(tmp_path / "b.xlsx", one=rows[:1], two=rows)
    with pytest.raises(TableError, match=r"'one', 'two'.*--sheet"):
        tell_table(optimizer.run, path)
    tell_table(optimizer.run, path, sheet="two")
    assert optimizer.result().history.y.tolist() == [85, 48]


def test_a_corrected_table_replaces_and_the_old_one_stays_known(optimizer, tell):
    wrong, right = (HEADER + f"40,1,CO,{value}\n40,1,CO,60\n" for value in (610, 61))
    tell(wrong)
    assert tell(right, correct=True) == Summary(0, 0, 1, 0, corrected=1)
    optimizer.withdraw(ids=[1])
    assert tell(wrong) == tell(right) == Summary(0, 0, 2, 0)
    assert optimizer.result().history.y.tolist() == [61]


def test_without_correct_another_value_is_a_repeat_or_with_an_id_an_error(optimizer, tell):
    tell(HEADER + "40,1,CO,610\n")
    assert "count as a repeat" in tell(HEADER + "40,1,CO,61\n").remarks[0]
    with pytest.raises(TableError, match=r"already has the value 610.0.*--correct"):
        tell("id,value\n0,61\n")
    assert optimizer.result().history.y.tolist() == [610, 61]


def test_an_outcome_may_come_later(tmp_path):
    optimizer = eg.EvoGO(SPACE, 2, objectives={"yield": "max", "cost": "min"})
    optimizer.ask()
    for text in ("id,Y,cost\n0,61,\n1,NA,NA\n", "id,Y,cost\n0,,3\n"):
        (tmp_path / "table.csv").write_text(text)
        tell_table(optimizer.run, tmp_path / "table.csv", value_columns=["yield=Y"])
    np.testing.assert_array_equal(optimizer.result().history.outcomes, [[61, 3], [np.nan] * 2])


@pytest.mark.parametrize("name", ["all.csv", "all.xlsx"])
def test_an_export_of_a_changed_run_reads_back_as_it_is(name, optimizer, tell, tmp_path):
    old = f"by,{HEADER}=A,40,1,CO,61\nB,85,1,water,failed\nC,50,2,water,7\nD,30,1,water,9\n"
    tell(old)
    optimizer.withdraw(ids=[3])
    optimizer.change({"heat": (20, 80), "solvent": eg.Choice(["water", None])})
    optimizer.ask(2)
    before = optimizer.export(tmp_path / name)
    assert before["evogo_status"].tolist() == [
        *("outside", "outside", "done", "withdrawn", "pending", "pending")
    ]
    assert tell_table(optimizer.run, tmp_path / name, correct=True) == Summary(0, 0, 4, 2)
    assert tell(old) == Summary(0, 0, 4, 0)
    assert optimizer.export(tmp_path / name).equals(before)


def test_too_long_a_table_is_refused_before_it_is_parsed(tell, monkeypatch):
    monkeypatch.setattr("evogo_keras.tables.cells.MAX_ROWS", 10)
    with pytest.raises(TableError, match="has 12 lines, and a run holds at most 10"):
        tell(HEADER + "not even a row\n" * 11)


def test_a_batch_is_rounded_within_its_ranges_and_constraints():
    space = dict.fromkeys("abc", (0, 100)) | {"rate": eg.Real(1e-6, 1, log=True), "d": (0, 1 / 3)}
    optimizer = eg.EvoGO(space, 50, constraints=["a + b + c == 100", "a <= 2 * b"])
    exact = optimizer.run.space.to_rows(optimizer.ask())
    round_pending(optimizer.run, np.arange(50))
    rows = optimizer.run.space.to_rows(optimizer.pending())
    assert optimizer.run.region.allows(rows).all()
    assert (
        np.abs(rows - exact) <= [0.1, 0.1, 0.1, 0, 0.001] + 0.01 * exact * [0, 0, 0, 1, 0]
    ).all()
    stream = io.StringIO()
    writing.write_csv(stream, writing.batch_lines(optimizer.run, np.arange(50)))
    assert not re.search(r"[1-9]\d{4}", stream.getvalue().replace(".", ""))


def test_rounding_keeps_points_apart_and_a_start_as_it_is():
    optimizer = eg.EvoGO([(0, 1)], 3000, x0=[[np.pi / 4]])
    optimizer.ask()
    round_pending(optimizer.run, np.arange(3000))
    assert (len(np.unique(optimizer.pending())), optimizer.pending()[0, 0]) == (3000, np.pi / 4)
