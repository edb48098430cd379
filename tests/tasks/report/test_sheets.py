"""Whatever a name holds, each workbook that we write is valid."""

import openpyxl
import pandas as pd
import pytest

from supplymix import evaluate
from supplymix.tasks.report.sheets import write_table
from support.studies import COST, cli_json
from support.written_workbooks import texts_in

ODD = ["a\x01b", "a\x0bb", "a\rb", "a\r\nb", "a\tb", "a\x7fb", "a\ufffeb", "a\uffffb", "a😀b", "#N/A", "=1+1", "007"]
ODD += ["a_x000D_b", "_x005F_x000D_", "_x0041\x01b", "_x0041_x0042_"]


def written(text):
    book = openpyxl.Workbook(write_only=True)
    write_table(book.create_sheet(), pd.DataFrame([[text]], columns=pd.Index([text], dtype=object), dtype=object), [{}])
    book.save("one.xlsx")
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
