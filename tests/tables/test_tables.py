import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evogo_keras as eg
from evogo_keras.tables import writing
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.results import Summary, tell_table

SPACE = {
    "température": eg.Real(20, 9000),
    "stir minutes": eg.Integer(1, 60),
    "=solvent": eg.Choice(["water", "a; b, c", "=1+1", "éther", 0.5]),
}
HEADER = "température,stir minutes,=solvent,value\n"


def asked(count=6):
    optimizer = eg.EvoGO(SPACE, count)
    optimizer.ask()
    return optimizer


def batch_cells(optimizer):
    stream = io.StringIO()
    writing.write_csv(
        stream, writing.batch_lines(optimizer.run, np.arange(len(optimizer.run.archive)))
    )
    return list(csv.reader(io.StringIO(stream.getvalue())))


def tell(optimizer, tmp_path, text, **options):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return tell_table(optimizer.run, tmp_path / "table.csv", **options)


@given(
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "xlsx"]
    ),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    restyle=st.sampled_from([str, str.upper, " {} ".format, lambda name: name.replace(" ", "_")]),
    columns=st.permutations(range(6)),
    digits=st.sampled_from([0, 2, 9]),
    has_title=st.booleans(),
    has_id=st.booleans(),
    values=st.lists(st.floats(-1e9, 1e9).map(lambda v: round(v, 2)), min_size=4, max_size=4),
)
def test_a_batch_comes_back_however_it_was_saved(
    tmp_path_factory,
    encoding,
    separator,
    mark,
    ending,
    restyle,
    columns,
    digits,
    has_title,
    has_id,
    values,
):
    optimizer, path = asked(), tmp_path_factory.mktemp("tables") / "table"
    points = optimizer.pending()
    header, *rows = batch_cells(optimizer)
    for row, value in zip(rows, [*map(repr, values), "Failed", ""], strict=True):
        row[1], row[4] = f"{float(row[1]):.{digits}f}".replace(".", mark), value.replace(".", mark)
    header[0] = header[0] if has_id else "sample"
    lines = [[*map(restyle, header), "notes"], [""] * 6, *([*row, "ok, 1.5"] for row in rows[::-1])]
    lines = (
        [["Round 1; May"], []] * has_title + [[line[i] for i in columns] for line in lines] + [[]]
    )
    if encoding == "xlsx":
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append(line)
        with path.open("wb") as stream:
            book.save(stream)
    else:
        with path.open("w", encoding=encoding, newline="") as stream:
            csv.writer(stream, delimiter=separator, lineterminator=ending).writerows(lines)

    assert tell_table(optimizer.run, path) == Summary(recorded=5, failed=1, known=0, empty=1)
    assert tell_table(optimizer.run, path) == Summary(recorded=0, failed=0, known=5, empty=1)
    history = optimizer.result().history
    typed = [point | {"température": round(point["température"], digits)} for point in points]
    assert optimizer.pending() == points[5:]
    np.testing.assert_allclose(history.rows, optimizer.run.space.to_rows(typed[:5]), rtol=1e-11)
    np.testing.assert_array_equal(history.y, [*values, np.nan])


def test_earlier_experiments_keep_their_repeats_and_are_told_once(tmp_path):
    optimizer = eg.EvoGO(SPACE)
    text = HEADER + '"1,250.5",3,WATER,1e-3\n30,4.0,"0,5",NaN\n' + "30,4,'=1+1,−2\n" * 2
    assert tell(optimizer, tmp_path, text) == Summary(4, 1, 0, 0)
    assert tell(optimizer, tmp_path, text + "31,4,water,7\n") == Summary(1, 0, 4, 0)
    history = optimizer.result().history
    assert [list(p.values()) for p in history.x[:3]] == [
        [1250.5, 3, "water"],
        [30, 4, 0.5],
        [30, 4, "=1+1"],
    ]
    np.testing.assert_array_equal(history.y, [1e-3, np.nan, -2, -2, 7])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEADER + "30,4,water,1\n30,4,water,high\n",
            "Row 3, column 'value': 'high' is not a number",
        ),
        (HEADER + '30,4,water,"1,234"\n', "Row 2, column 'value': '1,234' may have a decimal mark"),
        (HEADER + "30,4,water,1,5\n", "Row 2, column 5: the row has more cells"),
        (HEADER + "30,4,wine,1\n", "Row 2, column '=solvent': 'wine' is not"),
        (HEADER + "30,4.5,water,1\n", "column 'stir minutes': '4.5' is not a whole number"),
        (HEADER + "5,4,water,1\n", "column 'température': 5.0 is outside"),
        (HEADER + ",4,water,1\n", "column 'température': it is missing"),
        (HEADER + '30,4,water,1\n30,4,"water,1\n30,5,water,2\n', "quote is never closed"),
        ("id,value,Value\n0,1,2\n", "Row 1: columns 2 and 3 are both 'value'"),
        ("id,value\n0,1\n99,1\n", "Row 3, column 'id': this run never asked for '99'"),
        ("id,value\n0,1\n0,2\n", "Row 3, column 'value': id 0 already has the value 1.0"),
        ("id,température,value\n0,20.0,1\n", "Row 2, column 'température': id 0 asked for"),
        ("température,value\n30,1\n", "It lacks 'stir minutes', '=solvent'"),
        ("", "No header"),
    ],
)
def test_what_is_unclear_is_named_and_nothing_is_applied(tmp_path, text, message):
    optimizer = asked()
    with pytest.raises(TableError, match=message):
        tell(optimizer, tmp_path, text)
    assert optimizer.result().nfev == 0


@pytest.mark.parametrize(("mark", "value"), [(",", 1.234), (".", 1234)])
def test_the_decimal_mark_can_be_given(tmp_path, mark, value):
    optimizer = asked()
    tell(optimizer, tmp_path, "id;value\n0;1,234\n", decimal_mark=mark)
    assert optimizer.result().fun == value


def test_nothing_written_is_a_formula_and_a_workbook_comes_back(tmp_path):
    optimizer, path = asked(40), tmp_path / "batch.xlsx"
    cells = [cell for row in batch_cells(optimizer) for cell in row]
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)

    writing.write_file(path, writing.batch_lines(optimizer.run, np.arange(40)))
    book = openpyxl.load_workbook(path)
    assert (book.active["D1"].value, book.active["D1"].data_type) == ("=solvent", "s")
    for row in range(2, 42):
        book.active[f"E{row}"] = row / 7
    book.create_sheet("notes", 0)["A1"] = "see the other sheet"
    book.save(path)
    assert tell_table(optimizer.run, path).recorded == 40

    book["Sheet"]["E2"] = "=1/7"
    book.save(path)
    with pytest.raises(TableError, match="Row 2, column 'value': '=1/7' is not a number"):
        tell_table(optimizer.run, path)


@pytest.mark.parametrize("name", ["all.csv", "all.xlsx"])
@pytest.mark.parametrize(
    "label", ["1.10", "1.0", "007", "2E5", "+49", "1 234", "85%", "9" * 15 + "0"]
)
def test_a_note_is_kept_as_it_was_typed(label, name, tmp_path):
    optimizer = eg.EvoGO({"x": (0, 9)})
    tell(optimizer, tmp_path, f"code;x;value;mass;ion\n1.1;1;5;2,5;Na\n{label};2;6;NA;Na\n")
    frame = optimizer.export(tmp_path / name)
    assert frame[["code", "ion"]].values.tolist() == [["1.1", "Na"], [label, "Na"]]
    np.testing.assert_array_equal(frame["mass"], [2.5, np.nan])
    other = eg.EvoGO({"x": (0, 9)})
    tell_table(other.run, tmp_path / name)
    assert other.export()["code"].tolist() == ["1.1", label]
