"""What a table could be taken to say, and does not: each is read right, or refused."""

import zipfile

import openpyxl
import pytest

import evogo_keras as eg
from evogo_keras.cli.space_file import read_space
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.draft import draft
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.results import tell_table

SPACE = {"heat": (0, 100), "dose": (0, 9)}
HEADER = ["heat", "dose", "value"]


@pytest.fixture
def optimizer():
    return eg.EvoGO(SPACE)


@pytest.fixture
def saved(tmp_path):
    """Text as a CSV file, or sheets as a workbook."""

    def call(text="", merged=(), **sheets):
        if text:
            (tmp_path / "table.csv").write_text(text, encoding="utf-8")
            return tmp_path / "table.csv"
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return call


def told(optimizer, path, **options):
    tell_table(optimizer.run, path, **options)
    return optimizer.export().iloc[:, 1 : len(optimizer.run.space.names) + 2].values.tolist()


def drafted(path):
    path.with_suffix(".toml").write_text(draft(path, {"y": "max"}, Dialect())[0])
    return eg.EvoGO(**read_space(path.with_suffix(".toml")))


@pytest.mark.parametrize(
    "doses", [(0.2, 0.5, 1), (0, 0.5, 1), (0, 1, 1), (0, 0.25, 1), (1, 5, 80), (0.0001, 0.01, 1)]
)
def test_draft_and_tell_agree_on_a_percentage(doses, saved):
    path = saved("dose,y\n" + "".join(f"{dose}%,{y}\n" for y, dose in enumerate(doses)))
    optimizer = drafted(path)
    assert told(optimizer, path) == [[dose, y] for y, dose in enumerate(doses)]
    assert told(optimizer, saved("dose,y\n1%,7\n"))[-1] == [1, 7]
    with pytest.raises(TableError, match="is outside"):
        told(optimizer, saved("dose,y\n90%,7\n"))


def test_a_share_takes_percentages_unless_they_fit_both_ways(saved):
    optimizer = eg.EvoGO({"share": (0, 1)})
    with pytest.raises(TableError, match=r"1% may be 1 or 0.01"):
        told(optimizer, saved("share,value\n1%,5\n0.5%,6\n"))
    assert told(optimizer, saved("share,value\n1%,5\n85%,6\n")) == [[0.01, 5], [0.85, 6]]


def test_a_fraction_is_not_stored_beside_percentages(saved, tmp_path):
    with eg.EvoGO(SPACE, checkpoint=tmp_path / "run.evogo") as optimizer:
        told(optimizer, saved("heat,dose,value\n1,1,61%\n2,1,0.4%\n"))
        optimizer.sync()
    optimizer = eg.EvoGO.load(tmp_path / "run.evogo")
    with pytest.raises(TableError, match=r"Row 3.*Write 85% or 0.85%"):
        told(optimizer, saved("heat,dose,value\n3,1,48\n4,1,0.85\n"))
    rows = told(optimizer, saved("heat,dose,value\n3,1,48\n4,1,0.85%\n5,1,0\n"))
    assert [row[2] for row in rows] == [61, 0.4, 48, 0.85, 0]
    optimizer.export(tmp_path / "all.csv")
    other = eg.EvoGO(SPACE)
    for again in (optimizer, other, other):
        assert told(again, tmp_path / "all.csv") == rows


@pytest.mark.parametrize("rows", ["1,1,61%\n2,1,48\n3,1,0.85\n", "50%,1,61\n0.6,1,48\n"])
def test_one_column_is_on_one_scale(rows, optimizer, saved):
    with pytest.raises(TableError, match="fraction"):
        told(optimizer, saved(f"heat,dose,value\n{rows}"))


@pytest.mark.parametrize(
    "text",
    [
        "heat,dose,value,notes\n30,2,48,\n40,1,5,61,\n",
        "heat,dose,value,notes,by\n30,2,5,48,ok,\n40,1,5,61,,\n",
        "heat,dose,value\n30,2,48\n40,1,5,\n",
        "heat;dose;value;\n30;2;48;\n40;1;5;61\n",
        None,
    ],
)
def test_a_shifted_row_is_refused(text, optimizer, saved):
    path = saved(text, one=[HEADER, [30, 2, 48], [40, 1, 5, 61]])
    with pytest.raises(TableError, match=r"3, column \d: the row has more cells"):
        told(optimizer, path)


@pytest.mark.parametrize(
    "text", ["heat,dose,value\n30,2,48,\n", "heat,dose,value,by\n30,2,48,A,\n"]
)
def test_each_row_may_end_with_a_separator(text, optimizer, saved):
    assert told(optimizer, saved(text)) == [[30, 2, 48]]


@pytest.mark.parametrize("header", ["sample", "code"])
@pytest.mark.parametrize(
    "last",
    [
        *("Average yield,35,1.5,54.5,", "Average yield,33,1,50,", "Yield (mean),,,54.5,"),
        *("Mean of 2,35,1.5,54.5,", "Max yield,40,2,61,", "Std. dev.,7.07,0.71,9.19,"),
        *(",35,1.5,54.5,average", ",Total:,,109,", ",,max_yield,61,", "Mean,,,1,\nMin,,,2,"),
    ],
)
def test_a_summary_is_no_experiment(header, last, optimizer, saved):
    path = saved(f"{header},heat,dose,value,notes\nA1,30,2,48,\nA2,40,1,61,\n{last}\n")
    assert told(optimizer, path) == [[30, 2, 48], [40, 1, 61]]


def test_each_group_may_have_its_mean(optimizer, saved):
    rows = "A,30,2,48\nB,30,2,50\nmean,30,2,49\nC,40,1,60\nD,40,1,63\nmean,40,1,61.5\n"
    found = told(optimizer, saved(f"code,heat,dose,value\n{rows}"))
    assert [row[2] for row in found] == [48, 50, 60, 63]


@pytest.mark.parametrize(
    "words", ["max avg max avg", "none max avg sum", "max none avg none", "none l2 l2 mean"]
)
def test_a_choice_or_a_name_may_be_such_a_word(words, optimizer, saved):
    rows = [[word, 10 * n, n % 2, 7 + n * n] for n, word in enumerate(words.split())]
    path = saved("pool,heat,dose,y\n" + "".join(f"{a},{b},{c},{d}\n" for a, b, c, d in rows))
    assert told(drafted(path), path) == rows


def test_a_row_that_may_be_either_is_refused(optimizer, saved):
    text = "by,heat,dose,value,notes\nMax,30,2,48,\nEva,40,1,61,5 min late\nMax,50,1,70,\n"
    assert len(told(optimizer, saved(text))) == 3
    with pytest.raises(TableError, match="'max' may be a summary or an experiment"):
        told(optimizer, saved("run,heat,dose,value\ncentre,50,4,48\nmax,100,9,61\n"))


@pytest.mark.parametrize("second", [HEADER, ["heat", "dose", "Yield"], ["id", "value"]])
def test_a_second_sheet_of_results_is_not_passed_over(second, optimizer, saved):
    path = saved(May=[HEADER, [30, 2, 48]], June=[second, [1, 1, 61][-len(second) :]])
    with pytest.raises(TableError, match=r"'May', 'June'.*--sheet"):
        told(optimizer, path)
    assert told(optimizer, path, sheet="may") == [[30, 2, 48]]


def test_any_other_sheet_is_named(optimizer, saved):
    path = saved(plan=[HEADER[:2], [30, 2]], May=[HEADER, [30, 2, 48]])
    (remark,) = tell_table(optimizer.run, path).remarks
    assert remark.startswith("The sheet 'plan' is not read")


def test_a_merged_setting_holds_for_its_rows_and_a_merged_result_is_refused(optimizer, saved):
    rows = [["Round 1"], HEADER, [30, 2, 48], [None, 3, 50], [5, None, 61]]
    merged = ["A1:C1", "A3:A4", "A5:B5"]
    with pytest.raises(TableError, match="Row 4, column 'value': it is merged"):
        told(optimizer, saved(one=rows, merged=[*merged, "C3:C4"]))
    assert told(optimizer, saved(one=rows, merged=merged)) == [[30, 2, 48], [30, 3, 50], [5, 5, 61]]


@pytest.mark.parametrize("part", ["xl/worksheets/sheet2.xml", "xl/workbook.xml", "xl/styles.xml"])
def test_a_damaged_workbook_is_called_so(part, optimizer, saved):
    path = saved(one=[HEADER, *[[30, 2, 48]] * 50])
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as book:
        parts, start = {n: book.read(n) for n in book.namelist()}, book.getinfo(part).header_offset
    with zipfile.ZipFile(path, "w") as book:
        for name, content in parts.items():
            book.writestr(name, content[: -200 if name == part else None])
    garbled = whole[: start + 80] + bytes(40) + whole[start + 120 :]
    for content in (path.read_bytes(), garbled, whole[:-300]):
        path.write_bytes(content)
        with pytest.raises(TableError, match=r"damaged.*Save it again"):
            told(optimizer, path)


def test_a_unit_may_have_full_width_brackets(optimizer, saved):
    assert told(optimizer, saved("heat\uff08K\uff09,dose,value\n30,2,48\n")) == [[30, 2, 48]]


def test_an_outdated_mean_under_the_dates_is_no_choice(saved):
    path = saved("when,heat,y\n2026-03-02,30,48\n2026-03-03,40,61\nAverage yield,35,329\n")
    assert told(drafted(path), path) == [[30, 48], [40, 61]]
