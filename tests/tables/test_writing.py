"""What is written comes back as it was, and replaces nothing that the run lacks."""

import csv
import errno
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.comments import Comment

import evogo_keras as eg
from evogo_keras.tables.results import tell_table

SPACE = {"heat": (0, 100), "base": eg.Choice(["water", "ether"])}
NAMES = ["all.csv", "all.xlsx"]


@pytest.fixture
def optimizer(tmp_path):
    """Ids 0 and 1 are done, and 2 and 3 are pending."""
    optimizer = eg.EvoGO(SPACE, 4)
    optimizer.ask()
    (tmp_path / "first.csv").write_text("id,value,by\n0,61.23,Eva\n1,failed,Al\n")
    tell_table(optimizer.run, tmp_path / "first.csv")
    return optimizer


def edit(path, **cells):
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        for place, value in cells.items():
            book.active[place] = value
        book.save(path)
        return
    rows = [[*row, ""] for row in csv.reader(path.read_text("utf-8-sig").splitlines())]
    rows.append([""] * len(rows[0]))
    for (column, line), value in cells.items():
        rows[int(line) - 1][ord(column) - ord("A")] = value
    with path.open("w", newline="") as stream:
        csv.writer(stream).writerows(rows)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "cells",
    [
        *({"D4": 70}, {"D4": "failed"}, {"D4": "about 70"}, {"D2": 61.2}, {"D3": 5}),
        *({"E2": "Ida"}, {"E4": "Ida"}, {"B4": 50}, {"H2": "cloudy"}, {"I1": "Yield", "I4": 70}),
        *({"B6": 5, "C6": "water", "D6": 70}, {"B6": 5, "C6": "water"}, {"A6": "Mean", "D6": 61}),
    ],
    ids=str,
)
def test_what_was_typed_into_an_export_is_not_overwritten(name, cells, optimizer, tmp_path):
    optimizer.export(path := tmp_path / name)
    edit(path, **cells)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"may hold results: it has .*row \d"):
        optimizer.export(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", NAMES)
def test_an_export_is_replaced_once_it_is_told_and_whatever_the_run_did(name, optimizer, tmp_path):
    optimizer.export(path := tmp_path / name)
    edit(path, D4="70%", I1="vial", I4="007", B6=5, C6="Water", D6="NA")
    tell_table(optimizer.run, path)
    heat, base = optimizer.pending()[0].values()
    rows = f"0,1,ether,6,Ida\n1,2,water,7,\n3,{heat:.0f},{base},8,\n"
    (tmp_path / "next.csv").write_text(f"id,heat,base,value,by\n{rows}")
    for step in (
        lambda: None,
        lambda: tell_table(optimizer.run, tmp_path / "next.csv", correct=True),
        lambda: optimizer.withdraw(ids=[0]),
        lambda: optimizer.change({"heat": (0, 50)}, objectives={"yield": "max"}),
    ):
        step()
        optimizer.export(path)
    assert optimizer.export()["yield"].tolist()[:4] == [6, 7, 70, 8]


def test_another_runs_export_is_kept(optimizer, tmp_path):
    other = eg.EvoGO(SPACE, 2, seed=7)
    other.ask()
    other.export(tmp_path / "all.csv")
    with pytest.raises(ValueError, match="may hold results"):
        optimizer.export(tmp_path / "all.csv")


@pytest.mark.parametrize(
    "add",
    [
        lambda book: book.create_sheet("weights").append([1.5]),
        lambda book: book.active.insert_rows(1) or book.active.cell(1, 1, "Eva's runs"),
        lambda book: setattr(book.active["D2"], "comment", Comment("doubtful", "Eva")),
    ],
)
def test_what_a_workbook_has_beside_the_table_is_kept(add, optimizer, tmp_path):
    optimizer.export(path := tmp_path / "all.xlsx")
    add(book := openpyxl.load_workbook(path))
    book.save(path)
    with pytest.raises(ValueError, match="may hold results"):
        optimizer.export(path)


@pytest.mark.parametrize("name", NAMES)
def test_a_full_disk_leaves_the_last_export_whole(name, optimizer, tmp_path, monkeypatch):
    def fill(path, content):
        path.write_text("cut")
        raise OSError(errno.ENOSPC, "No space left on device")

    optimizer.export(tmp_path / name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(Path, "write_bytes", fill)
    for target in (name, f"new-{name}"):
        with pytest.raises(OSError, match=f"{target}: No space left"):
            optimizer.export(tmp_path / target)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", [*NAMES, "all.tsv"])
def test_digits_and_notes_come_back_as_they_were(name, tmp_path):
    space = {"x": (0, 1), "n": eg.Integer(0, 2**52)}
    points = [{"x": x, "n": 2**52 - 1} for x in (0.1 + 0.2, 1 / 7, 1e-300, 2 / 3)]
    notes = ["ok\r=1+1", "\x1b[31mred", "two\r\nlines", "long" * (8000 if "x" in name else 50_000)]
    optimizer, other = (eg.EvoGO(space, objectives={"y": "min"}) for _ in range(2))
    optimizer.tell(points, {"y": [p["x"] * 1e3 for p in points], "note": notes})
    for _ in range(2):
        frame = optimizer.export(tmp_path / name)
    tell_table(other.run, tmp_path / name)
    columns = ["x", "n", "y", "note"]
    assert other.export()[columns].equals(frame[columns])


@pytest.mark.parametrize("name", NAMES)
def test_an_export_with_odd_notes_is_replaced(name, tmp_path):
    optimizer, notes = eg.EvoGO({"x": (0, 1)}, objectives={"y": "min"}), ["'=x", " =1", "#N/A"]
    optimizer.tell(optimizer.ask(3), {"y": [1, 2, 3], "n": notes, "N": notes, " m ": notes})
    optimizer.export(tmp_path / name)
    optimizer.withdraw(ids=[0])
    optimizer.export(tmp_path / name)
    read = pd.read_csv if name.endswith("csv") else pd.read_excel
    assert read(tmp_path / name)["evogo_status"].tolist() == ["withdrawn", "done", "done"]


def test_a_note_that_a_workbook_would_cut_is_refused(tmp_path):
    optimizer = eg.EvoGO({"x": (0, 1)}, objectives={"y": "min"})
    optimizer.tell([{"x": 0.5}], {"y": [1], "log": ["x" * 40_000]})
    with pytest.raises(ValueError, match=r"'log' has 40,000 characters.*\.csv"):
        optimizer.export(tmp_path / "all.xlsx")
    assert not list(tmp_path.iterdir())
