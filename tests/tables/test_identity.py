"""An experiment is known by its id, or else by its label. What is unclear is refused."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import evogo_keras as eg
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.results import Summary, tell_table

SPACE = {"heat": (20, 90), "solvent": eg.Choice(["water", "oil", "ether"])}
PLAIN = "heat,solvent,value\n"
LABELLED = f"Sample,{PLAIN}"


@pytest.fixture
def optimizer(tmp_path):
    with eg.EvoGO(SPACE, 6, maximize=True, checkpoint=tmp_path / "run.evogo") as optimizer:
        yield optimizer
        optimizer.sync()
    assert eg.EvoGO.load(tmp_path / "run.evogo").export().equals(optimizer.export())


def record(optimizer, *columns):
    return optimizer.export()[list(columns)].values.tolist()


@pytest.mark.parametrize("header", ["Sample", "id", "Probe", "name"])
def test_a_correction_goes_to_its_label(header, optimizer, tell):
    tell(f"{header},{PLAIN}A1,40,oil,61\nB1,40,oil,660\nC1,27,oil,99\n")
    assert tell(f"{header},{PLAIN}B1,40,oil,66\n", correct=True).corrected == 1
    assert tell(f"{header},{PLAIN}C1,72,oil,99\n", correct=True).corrected == 1
    assert record(optimizer, "heat", "value") == [[40, 61], [40, 66], [72, 99]]


def test_the_labs_own_numbers_are_not_taken_for_the_runs(optimizer, tell):
    tell(f"id,{PLAIN}1,40,oil,61\n2,40,oil,660\n3,27,oil,99\n4,50,oil,5\n")
    tell(f"id,{PLAIN}1,40,oil,62\n", correct=True)
    tell(f"id,{PLAIN}3,72,oil,99\n", correct=True)
    assert record(optimizer, "heat", "value") == [[40, 62], [40, 660], [72, 99], [50, 5]]


@pytest.mark.parametrize(
    ("first", "second", "correct", "message"),
    [
        (PLAIN + "40,oil,61\n40,oil,660", PLAIN + "40,oil,66", True, "may correct id 0 or 1"),
        (PLAIN + "27,oil,99", PLAIN + "72,oil,99", True, "the result of id 0"),
        (LABELLED + "A1,27,oil,99", LABELLED + "A1,72,oil,9", False, "add --correct"),
        (LABELLED + "A1,27,oil,", LABELLED + "A1,72,oil,9", False, "add --correct"),
        (LABELLED + "1.10,27,oil,9", LABELLED + "1.1,27,oil,9", False, "only in 'sample'"),
        (LABELLED + "A01,27,oil,9", LABELLED + "A1,27,oil,9", False, "only in 'sample'"),
        (LABELLED + "A1,27,oil,99", LABELLED + "A1,72,oil,99", False, "add --correct"),
        (LABELLED + "A1,27,oil,99", LABELLED + "A1,27,oil,9", False, "add --correct"),
        (PLAIN + "27,oil,9", LABELLED + "B1,27,oil,9", False, "only in 'sample' from id 0"),
        (PLAIN + "27,oil,9", LABELLED + "B1,27,oil,8", True, "may correct id 0"),
        (f"day,{PLAIN}Mon,27,oil,9", f"day,{PLAIN}Tue,27,oil,9", False, "only in 'day' from id 0"),
    ],
)
def test_what_is_ambiguous_is_refused(first, second, correct, message, optimizer, tell):
    tell(first)
    before = optimizer.export()
    with pytest.raises(TableError, match=f"Row 2.*{message}"):
        tell(second, correct=correct)
    assert optimizer.export().equals(before)


def test_an_equal_replicate_counts_and_a_file_counts_once(optimizer, tell):
    files = [f"Sample,Date,{PLAIN}{row},40,oil,61\n" for row in ("007,May 1", "008,May 2")]
    assert [tell(text).recorded for text in files * 2] == [1, 1, 0, 0]
    assert tell(files[0].replace("007", "7")).known == 1
    assert record(optimizer, "Sample") == [["007"], ["008"]]


def test_a_label_can_be_given_later(optimizer, tell):
    tell(PLAIN + "40,oil,61\n")
    assert tell(LABELLED + "A1,40,oil,61\nB1,40,oil,61\n", correct=True).recorded == 1
    assert record(optimizer, "Sample", "value") == [["A1", 61], ["B1", 61]]


def test_tables_may_each_count_from_one_and_a_label_may_have_two_columns(optimizer, tell):
    files = [f"Entry,{PLAIN}1,{heat},oil,{heat}\n2,{heat},water,1{heat}\n" for heat in (30, 50)]
    files += [f"plate,well,{PLAIN}{plate},A1,70,oil,7\n{plate},A2,70,oil,8\n" for plate in "PQ"]
    assert [tell(text).recorded for text in files * 2] == [2] * 4 + [0] * 4
    tell(files[1].replace("150", "15"), correct=True)
    tell(f"plate,well,{PLAIN}Q,A1,70,oil,9\n", correct=True)
    assert optimizer.result().history.y.tolist() == [30, 130, 50, 15, 7, 8, 9, 8]


@pytest.mark.parametrize("has_points", [0, 1, 4])
def test_a_withdrawn_row_stays_out_of_another_run(has_points, optimizer, tell, tmp_path):
    first = eg.EvoGO(SPACE | {"heat": (0, 999)})
    first.tell([{"heat": heat, "solvent": "oil"} for heat in (30, 40, 900)], [1, 870, 3])
    first.withdraw(ids=[1, 2])
    frame = first.export(tmp_path / "all.csv")
    if has_points:
        tell(PLAIN + "80,water,5\n" * has_points)
    for _ in range(2):
        tell_table(optimizer.run, tmp_path / "all.csv")
    assert optimizer.result().history.y.tolist() == [5] * has_points + [1]
    third = eg.EvoGO(first.run.space)
    for run in (first, third):
        run.tell(frame, frame["value"])
        assert run.result().history.y.tolist() == [1]


def test_a_withdrawn_point_is_restored_before_it_is_corrected(optimizer, tell):
    tell(PLAIN + "40,oil,870\n")
    optimizer.withdraw(ids=[0])
    with pytest.raises(ValueError, match=r"Id 0 is withdrawn.*Restore"):
        optimizer.correct(ids=[0], y=[87])
    for text in ("id,value\n0,87\n", PLAIN + "40,oil,87\n"):
        with pytest.raises(TableError, match=r"id 0 is withdrawn.*evogo restore"):
            tell(text, correct=True)


def test_an_index_says_which_value_is_whose(optimizer):
    frame = pd.DataFrame(optimizer.ask()).assign(y=lambda frame: frame["heat"])
    optimizer.tell(frame, frame["y"].sort_values())
    optimizer.correct(frame, frame["y"].sort_values(ascending=False) + 1)
    assert optimizer.result().history.y.tolist() == (frame["heat"] + 1).tolist()
    with pytest.raises(ValueError, match="different indexes"):
        optimizer.tell(frame.iloc[1:4], frame["y"].iloc[2:5])
    for outcomes in (frame[["y"]][::-1], {"y": frame["y"][::-1]}):
        named = eg.EvoGO(SPACE, objectives={"y": "max"})
        named.tell(frame, outcomes)
        assert named.result().history.y.tolist() == frame["heat"].tolist()


def test_a_row_without_a_result_is_pending_and_not_asked_again(tmp_path):
    optimizer, path = eg.EvoGO({"n": eg.Integer(1, 6)}), tmp_path / "table.csv"
    path.write_text("Sample,n,Yield\nA1,1,61\nA2,2,\nA3,3,PENDING\nA4,4,tbd\nsigned AB,,\n")
    assert tell_table(optimizer.run, path) == Summary(1, 0, 0, 4)
    assert tell_table(optimizer.run, path) == Summary(0, 0, 1, 4)
    assert optimizer.pending() == [{"n": n} for n in (2, 3, 4)]
    assert sorted(point["n"] for point in optimizer.ask(6)) == [5, 6]
    optimizer.withdraw(ids=[3])
    optimizer.tell({"n": 2}, 7)
    path.write_text(path.read_text().replace("PENDING", "8"))
    assert tell_table(optimizer.run, path) == Summary(1, 0, 1, 3)
    assert record(optimizer, "Sample", "evogo_status")[:4] == [
        *(["A1", "done"], ["A2", "done"], ["A3", "done"], ["A4", "withdrawn"])
    ]


@pytest.mark.parametrize("objectives", [("yield", "cost"), ("cost", "yield")])
def test_failed_beside_a_known_cost_is_a_failure(objectives, tmp_path):
    first, second = (
        eg.EvoGO({"x": (0, 9)}, objectives=dict.fromkeys(objectives, "min")) for _ in "ab"
    )
    (tmp_path / "table.csv").write_text("x,yield,cost\n1,failed,3\n2,NA,4\n3,61,5\n")
    assert tell_table(first.run, tmp_path / "table.csv") == Summary(3, 1, 0, 0)
    first.export(tmp_path / "all.csv")
    tell_table(second.run, tmp_path / "all.csv")
    for optimizer in (first, second):
        assert tell_table(optimizer.run, tmp_path / "table.csv") == Summary(0, 0, 3, 0)
        assert optimizer.result().history.failed.tolist() == [True, False, False]
        assert np.isnan(optimizer.result().history.y[0])
        assert record(optimizer, "cost", "evogo_status")[0] == [3, "failed"]


def test_tell_says_how_many_rows_break_which_constraint(optimizer, tell):
    optimizer.change(constraints=["heat <= 50", "heat >= 25"])
    (remark,) = tell(PLAIN + "40,oil,1\n60,oil,2\n70,oil,3\n").remarks
    assert remark.startswith("The constraint 'heat <= 50' is broken by 2 of 3 rows.")


def test_pending_points_that_a_change_forbids_wait(optimizer):
    asked = optimizer.ask()
    optimizer.change(constraints="heat <= 55")
    assert optimizer.pending() == [point for point in asked if point["heat"] <= 55] != asked
    optimizer.change(SPACE | {"heat": eg.Levels([20, 90])}, constraints=None)
    assert optimizer.pending() == []
    optimizer.change(SPACE)
    assert optimizer.pending() == asked


def test_a_variable_takes_its_settings_from_the_notes_in_any_spelling(optimizer, tell):
    tell(f"Salt (g),{PLAIN}0.50,40,oil,1\n")
    optimizer.change({"heat": (20, 90)})
    tell("heat,Solvent,salt,value\n50,Ether,2,2\n55,,n/a,3\n")
    optimizer.tell(iter([{"heat": 60, "solvent": "oil"}]), [4])
    optimizer.change(SPACE | {"salt": (0, 5)}, fill={"solvent": "water", "salt": 0})
    assert record(optimizer, "solvent", "salt") == [
        *(["oil", 0.5], ["ether", 2], ["water", 0], ["oil", 0])
    ]


@pytest.mark.parametrize("way", ["python", "ids", "no ids"])
def test_a_batch_with_a_choice_that_is_removed_since_can_be_told(way, optimizer, tell):
    asked = optimizer.ask()
    batch = pd.DataFrame(asked).assign(value=range(6))
    optimizer.change(SPACE | {"solvent": eg.Choice(["oil", "ether"])})
    if way == "python":
        optimizer.tell(asked, batch["value"])
        optimizer.correct(asked, batch["value"])
    else:
        assert tell(batch.to_csv(index=way == "ids", index_label="id")).recorded == 6
    assert optimizer.result().nfev == 4
    optimizer.change(SPACE)
    columns = ["solvent", "value"]
    assert (
        record(optimizer, *columns)
        == pd.read_csv(io.StringIO(batch.to_csv()))[columns].values.tolist()
    )


def test_a_correction_of_a_row_with_a_removed_choice_is_kept(optimizer, tell):
    old = LABELLED + "A1,40,water,1\nA2,50,oil,2\nA3,60,water,3\n"
    tell(old)
    optimizer.change(SPACE | {"solvent": eg.Choice(["oil", "ether"])})
    with pytest.raises(TableError, match="'water' is no longer a choice"):
        tell(LABELLED + "A2,50,water,2\n", correct=True)
    tell(LABELLED + "A1,40,oil,1\nA3,60,water,4\n", correct=True)
    assert optimizer.result().history.y.tolist() == [1, 2]
    optimizer.change(SPACE)
    assert tell(old).known == 3
    assert record(optimizer, "solvent", "value") == [["oil", 1], ["oil", 2], ["water", 4]]


def test_a_note_with_a_bad_cell_becomes_an_outcome(optimizer, tell):
    tell("heat;solvent;value;Cost (€)\n40;oil;1;2,50\n50;oil;2;lost\n60;oil;3;7\n")
    optimizer.change(objectives={"yield": "max", "cost": "min"})
    np.testing.assert_array_equal(
        record(optimizer, "yield", "cost"), [[1, 2.5], [2, np.nan], [3, 7]]
    )
    assert optimizer.export().loc[1, "cost_"] == "lost"
    tell("id,yield,cost\n1,,4\n")
    assert optimizer.result().history.outcomes["cost"].tolist() == [2.5, 4, 7]


@pytest.mark.parametrize("other", ["", "A2,50,oil,5\n"])
@pytest.mark.parametrize("first", ["A1,27,oil,660\n", "A1,27,oil,\n"])
def test_a_label_with_another_setting_and_result_is_not_doubled(first, other, optimizer, tell):
    tell(LABELLED + first + other)
    with pytest.raises(TableError, match="add --correct"):
        tell(f"{LABELLED}A1,72,oil,66\n{other}")
    tell(f"{LABELLED}A1,72,oil,66\n{other}", correct=True)
    assert sorted(record(optimizer, "heat", "value")) == [[50, 5]] * bool(other) + [[72, 66]]


def test_labels_that_are_used_again_lose_and_double_nothing(optimizer, tell):
    header = f"well,day,{PLAIN}"
    tell(header + "A1,Mon,40,oil,0\nA2,Mon,50,oil,3\nA3,Mon,55,oil,4\n")
    with pytest.raises(TableError, match="differs only in 'day' from id 0"):
        tell(header + "A1,Tue,40,oil,0\nA2,Tue,60,oil,5\nA3,Tue,65,oil,7\n")
    assert tell(header + "A1,Tue,40,oil,1\nA2,Tue,60,oil,5\nA3,Tue,65,oil,7\n").recorded == 3
    with pytest.raises(TableError, match="only the label of id 1 or 4"):
        tell(header + "A2,Tue,61,oil,6\n", correct=True)
    assert len(optimizer.export()) == 6


def test_a_batchs_number_is_no_experiments_label(tell):
    assert [tell(f"batch,{PLAIN}1,{heat},oil,{heat}\n").recorded for heat in (30, 40)] == [1, 1]


def test_a_pending_point_keeps_its_label(optimizer, tell):
    for row in ("A1,40,oil,", "B1,40,oil,", "C1,40,oil,5", "A1,40,oil,7"):
        tell(LABELLED + row)
    assert record(optimizer, "Sample", "evogo_status") == [
        *(["A1", "done"], ["B1", "pending"], ["C1", "done"])
    ]


@pytest.mark.parametrize("is_pending", [False, True])
def test_another_runs_export_corrects_nothing(is_pending, optimizer, tell, tmp_path):
    other = eg.EvoGO(SPACE)
    other.tell([{"heat": heat, "solvent": "oil"} for heat in (50, 51)], [5, 6])
    other.export(tmp_path / "all.csv")
    tell(PLAIN + ("40,oil,\n41,oil,\n" if is_pending else "40,oil,1\n41,oil,2\n"))
    with pytest.raises(TableError, match=r"Rows 2, 3.*another run's"):
        tell_table(optimizer.run, tmp_path / "all.csv", correct=True)
    tell_table(optimizer.run, tmp_path / "all.csv")
    assert record(optimizer, "heat") == [[40], [41], [50], [51]]


def test_an_old_export_undoes_no_later_correction(optimizer, tell):
    tell(PLAIN + "40,oil,1\n41,oil,2\n")
    old = optimizer.export()
    optimizer.correct(ids=[0], y=[10])
    tell(old.assign(value=[1, 20]).to_csv(index=False), correct=True)
    assert record(optimizer, "value") == [[10], [20]]
    tell(optimizer.export().assign(value=[1, 20]).to_csv(index=False), correct=True)
    assert record(optimizer, "value") == [[1], [20]]


def test_an_export_that_is_told_from_python_counts_once(tmp_path):
    first, second = (eg.EvoGO({"x": (0, 9)}, objectives={"a": "min"}) for _ in "ab")
    first.tell([{"x": 1}, {"x": 1}], [3, 3])
    second.tell({"x": 5}, 5)
    frame = first.export()
    for _ in range(2):
        second.tell(frame, frame)
    assert record(second, "a") == [[5], [3], [3]]
    second.export(tmp_path / "all.csv")
    assert tell_table(second.run, tmp_path / "all.csv").recorded == 0
    with pytest.raises(ValueError, match=r"Id 1 has another value.*correct"):
        first.tell(frame, [3, 4])


def test_a_late_outcome_is_not_given_to_one_of_two_replicates(tmp_path):
    optimizer = eg.EvoGO({"x": (0, 9)}, objectives={"a": "min", "b": "min"})
    optimizer.tell([{"x": 1}, {"x": 1}], [{"a": 1}, {"a": 2}])
    (tmp_path / "table.csv").write_text("x,a,b\n1,,7\n")
    with pytest.raises(TableError, match=r"may complete id 0 or 1.*column 'id'"):
        tell_table(optimizer.run, tmp_path / "table.csv")


def test_a_removed_variable_still_tells_experiments_apart(optimizer, tell):
    tell(PLAIN + "40,oil,0\n")
    optimizer.change({"heat": (20, 90)})
    with pytest.raises(TableError, match="differs only in 'solvent'"):
        tell(PLAIN + "40,ether,0\n")
    assert tell(PLAIN + "40,ether,0\n40,oil,0\n") == Summary(1, 0, 1, 0)


def test_a_workbooks_label_is_what_it_shows(optimizer, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Sample", "heat", "solvent", "value"])
    for label, style in ((1.1, "General"), (1.1, "0.00"), (7, "000")):
        book.active.append([label, 40.5, "oil", 61.25])
        for cell in book.active[book.active.max_row]:
            cell.number_format = style
    book.save(tmp_path / "table.xlsx")
    tell_table(optimizer.run, tmp_path / "table.xlsx")
    assert record(optimizer, "Sample", "heat", "value") == [
        [label, 40.5, 61.25] for label in ("1.1", "1.10", "007")
    ]


@pytest.mark.parametrize(
    ("rows", "costs"),
    [
        ("40;oil;1.5;1.100\n50;oil;2;2.250", [1.1, 2.25]),
        ("40;oil;1,5;1.100\n50;oil;2;lost", [1100, np.nan]),
        ("40;oil;1;85%\n50;oil;2;0.9", [np.nan, 0.9]),
    ],
)
def test_a_note_becomes_the_number_that_was_meant(rows, costs, optimizer, tell, tmp_path):
    tell(f"heat;solvent;value;cost\n{rows}")
    optimizer.change(objectives={"yield": "max", "cost": "min"})
    np.testing.assert_array_equal(optimizer.export(tmp_path / "all.csv")["cost"].tolist(), costs)
    assert tell_table(optimizer.run, tmp_path / "all.csv").known == 2


def test_a_note_in_percent_stays_so_as_an_outcome(optimizer, tell):
    tell(f"purity,{PLAIN}85%,40,oil,1\n")
    optimizer.change(objectives={"value": "max", "purity": "max"})
    with pytest.raises(TableError, match="may be a fraction"):
        tell(f"purity,{PLAIN}0.9,50,oil,2\n")


def test_a_comment_makes_no_summary(tell):
    assert tell(f"comment,{PLAIN}fine,40,oil,1\nok,41,oil,2\ntotal loss,42,oil,0\n").recorded == 3


@pytest.mark.parametrize("first", [PLAIN + "40,oil,1\n", LABELLED + "A1,40,oil,1\n"])
def test_a_copied_row_with_a_new_label_needs_an_empty_id(first, tell):
    tell(first)
    with pytest.raises(TableError, match=r"Row 3.*id 0 has another label"):
        tell(f"id,{LABELLED}0,A1,40,oil,1\n0,A2,40,oil,1\n")
    assert tell(f"id,{LABELLED}0,A1,40,oil,1\n,A2,40,oil,1\n").recorded == 1


def test_one_equal_result_does_not_make_an_export_this_runs(tell):
    tell(PLAIN + "40,oil,0\n41,oil,2\n")
    with pytest.raises(TableError, match="another run's"):
        tell(f"id,evogo_status,{PLAIN}0,done,50,oil,0\n1,done,51,oil,7\n", correct=True)


def test_a_mark_in_an_export_does_not_pass_for_a_withdrawal(optimizer, tell):
    tell(PLAIN + "40,oil,870\n41,oil,2\n")
    marked = optimizer.export().assign(evogo_status=["withdrawn", "done"])
    with pytest.raises(TableError, match=r"Row 2.*evogo withdraw"):
        tell(marked.to_csv(index=False))


@pytest.mark.parametrize("row", ["id,value\n0,50", LABELLED + "A1,40,oil,50"])
def test_a_failure_is_replaced_only_by_a_correction(row, optimizer, tell):
    tell(LABELLED + "A1,40,oil,failed\n")
    with pytest.raises(TableError, match=r"already has the value 'failed'.*--correct"):
        tell(row)
    assert tell(row, correct=True).remarks == ["Corrected id 0: value from nan to 50.0."]
    assert optimizer.result().fun == 50


def test_a_failure_may_get_its_cost_later_and_stays_one(tmp_path):
    optimizer, path = eg.EvoGO({"x": (0, 9)}, objectives={"a": "min", "b": "min"}), tmp_path / "t"
    optimizer.tell([{"x": 1}, {"x": 2}], [None, None])
    path.write_text("id,a,b\n0,failed,3\n")
    assert tell_table(optimizer.run, path).completed == 1
    for row in ("0,5,3", "1,5,"):
        path.write_text(f"id,a,b\n{row}\n")
        with pytest.raises(TableError, match="--correct"):
            tell_table(optimizer.run, path)
    assert optimizer.result().history.failed.all()


@pytest.mark.parametrize("way", ["id", "export", "settings", "points", "frame"])
def test_a_withdrawn_point_keeps_its_late_result_and_stays_withdrawn(way, optimizer, tell):
    asked = optimizer.ask(1)
    optimizer.withdraw(ids=[0])
    frame = optimizer.export().assign(value=7)
    if way in ("points", "frame"):
        with pytest.warns(eg.EvoGOWarning, match=r"\[0\] stay withdrawn.*restore"):
            optimizer.tell(asked if way == "points" else frame, [7])
    else:
        names = {"id": ["id", "value"], "export": frame.columns, "settings": [*SPACE, "value"]}
        text = frame[names[way]].to_csv(index=False)
        assert "`restore`" in tell(text).remarks[0]
        assert tell(text).known == 1
    assert record(optimizer, "value", "evogo_status") == [[7, "withdrawn"]]
    optimizer.restore([0])
    assert optimizer.result().fun == 7


@pytest.mark.parametrize("header", ["heat (F),solvent,Yield [g]", "Heat / °C,solvent,Yield (mg)"])
def test_a_column_keeps_its_unit(header, optimizer, tell, tmp_path):
    tell("heat (C),solvent,Yield (g)\n40,oil,1\n")
    assert tell("Heat [°C],solvent,value\n41,oil,2\n").recorded == 1
    optimizer.sync()
    (tmp_path / "next.csv").write_text(f"{header}\n80,oil,3\n", encoding="utf-8")
    with pytest.raises(TableError, match=r"was '.*' in an earlier table.*Nothing was recorded"):
        tell_table(eg.EvoGO.load(tmp_path / "run.evogo").run, tmp_path / "next.csv")


@pytest.mark.parametrize(("first", "second"), [("40.5", "41"), ("40.47", "40.5")])
def test_a_neighbour_with_the_same_result_is_not_taken_for_known(first, second, optimizer, tell):
    tell(f"{PLAIN}{first},oil,0\n")
    with pytest.raises(TableError, match=r"but for rounding.*id 0"):
        tell(f"{PLAIN}{second},oil,0\n")
    assert tell(f"{PLAIN}{second},oil,0\n{first},oil,0\n") == Summary(1, 0, 1, 0)


def test_an_exports_rows_are_known_by_their_ids_in_python(optimizer):
    optimizer.ask(3)
    frame = optimizer.export().assign(heat=[30.0, 40.0, 50.0], value=[1, 2, None])[::-1]
    for _ in range(2):
        optimizer.tell(frame, frame["value"])
    assert record(optimizer, "evogo_status") == [["done"], ["done"], ["pending"]]
    frame = optimizer.export()[:2].assign(heat=[30.0, 45.0], value=[1, 9])
    with pytest.raises(ValueError, match=r"Id 1 has another value or setting.*correct"):
        optimizer.tell(frame, frame["value"])
    with pytest.raises(ValueError, match="outside"):
        optimizer.correct(frame.assign(heat=[30, 450]), frame["value"])
    with pytest.raises(ValueError, match="not among the told points"):
        optimizer.correct(frame.assign(heat=[60, 70]), [5, 6])  # as another run's export
    optimizer.correct(frame, frame["value"])
    assert record(optimizer, "heat", "value")[:2] == [[30, 1], [45, 9]]


def test_a_dict_of_columns_is_a_table_and_a_list_has_no_index(optimizer):
    frame = pd.DataFrame({"heat": [50, 30, 40], "solvent": "oil"})
    ordered = frame["heat"].sort_values()
    with pytest.raises(ValueError, match="index is shuffled"):
        optimizer.tell(frame.to_dict("records"), ordered)
    optimizer.tell(dict(frame), ordered)
    assert record(optimizer, "heat", "value") == [[50, 50], [30, 30], [40, 40]]
