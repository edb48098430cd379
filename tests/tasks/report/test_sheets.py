"""Whatever a name holds, each workbook that we write is valid."""

from datetime import datetime
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from supplymix import evaluate
from supplymix.tasks.report.sheets import new_workbook
from support.studies import COST, cli_json
from support.written_workbooks import texts_in

ODD = ["a\x01b", "a\x0bb", "a\rb", "a\r\nb", "a\tb", "a\x7fb", "a\ufffeb", "a\uffffb", "a😀b", "#N/A", "=1+1", "007"]
ODD += ["a_x000D_b", "_x005F_x000D_", "_x0041\x01b", "_x0041_x0042_", "<r>a</r>", "{=1+1}", "https://example.org"]


def written(text):
    with Path("one.xlsx").open("wb") as file, new_workbook(file) as book:
        book.add_table("one", pd.DataFrame([[text]], columns=pd.Index([text], dtype=object), dtype=object), [{}])
    header, cell = texts_in("one.xlsx")
    assert header == cell
    return cell


@pytest.mark.parametrize("text", [*ODD, "a\x00b", "x" * 32_767], ids=lambda text: ascii(text[:20]))
def test_text_is_kept(text):
    assert written(text) == text


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("a\ud800b\udfff", "a\ufffdb\ufffd"),
        ("x" * 32_768, "x" * 32_766 + "…"),
        ("x" + "😀" * 20_000, "x" + "😀" * 16_382 + "…"),  # two UTF-16 units each, and none is cut in half
        ("\x01" * 5_000, "\x01" * 4_680 + "…"),  # 32,766 ÷ 7 escapes, and none is cut in half
    ],
    ids=["surrogates", "long", "long pairs", "long escapes"],
)
def test_what_no_cell_can_hold_is_marked(text, kept):
    assert written(text) == kept


def test_every_workbook_is_valid_and_keeps_the_names():
    names = [*ODD, "y" * 40_000]
    offers = pd.DataFrame({"supplier": names, "item": names, "unit_price": 1, "note\uffff": names})
    demand = pd.DataFrame({"item": names, "quantity": 1})
    settings = {"name": "a\uffffb", "criteria": {"cost\ufffe": COST}}
    evaluate(settings, offers=offers, demand=demand, store="supplymix.duckdb")
    done = cli_json("report", "--excel", "r.xlsx", "--quotas", "q.xlsx", "--bid-sheets", "bids", "--why-not", 0)
    assert len(done["bid_sheets"]["files"]) == len(names)
    for path in ["r.xlsx", "q.xlsx", *done["bid_sheets"]["files"].values()]:
        assert set(texts_in(path)) >= {*ODD, "y" * 32_766 + "…"}
    assert "will not read back" in done["warnings"][-1]


def test_each_kind_of_value_keeps_its_kind_and_the_table_its_formats(monkeypatch):
    monkeypatch.setattr("supplymix.tasks.report.sheets.MOST_ROWS", 3)
    table = pd.DataFrame(
        {
            "number": [1.5, np.nan, np.inf, 4],
            "text": ["007", None, " a ", "d"],
            "flag": [True, False, True, True],
            "mixed": [2, "=1+1", pd.Timestamp("2025-03-04"), None],
        }
    )
    with Path("one.xlsx").open("wb") as file, new_workbook(file) as book:
        book.add_table("one", table, [{"num_format": "0.0%"}, {}, {}, {}])
    sheet = openpyxl.load_workbook("one.xlsx")["one"]
    assert list(sheet.values) == [
        ("number", "text", "flag", "mixed"),
        (1.5, "007", True, 2),
        (None, None, False, "=1+1"),
        (None, " a ", True, datetime(2025, 3, 4)),
        ("1 more rows do not fit in a sheet. They are in the store.", None, None, None),
    ]
    assert [sheet[cell].data_type for cell in ("C2", "D2", "D3")] == ["b", "n", "s"]
    assert (sheet["A2"].number_format, sheet["A3"].number_format, sheet["A1"].font.b) == ("0.0%", "0.0%", True)
    assert (sheet.freeze_panes, sheet.auto_filter.ref, sheet.page_setup.orientation) == ("A2", "A1:D4", "landscape")


def test_a_name_that_libreoffice_would_take_for_an_escape_is_escaped():
    assert written("M8_x20_zinc") == "M8_x20_zinc"
    with ZipFile("one.xlsx") as archive:
        assert b"M8_x005F_x20_zinc" in archive.read("xl/worksheets/sheet1.xml")
