"""Totals, footnotes and headers among a file's rows, and columns without a name of their own."""

import io

import openpyxl
import pytest

SHOPS = "shop,units\nPier,4\nDock,9\nHill,2\n"
REGIONS = "region,shop,units\nEast,a,1\nEast,b,2\nEast Total,,3\nWest,c,5\nWest,d,7\nWest Total,,12\n"


@pytest.mark.parametrize(
    ("below", "rows"),
    [
        (",15\n", 1),
        ("Total of all shops,15\n", 1),
        ("Total,15\n\nSource: the tills,\n", 2),
        ("* estimated,\nNote: closed on Mondays,\n", 2),
        ('"Note: one line,\nand another",\n', 1),
    ],
)
def test_what_stands_below_the_table_is_asked_about_and_the_answer_settles_it(load, below, rows):
    option, choices = load.question(SHOPS + below)
    assert (option, list(choices)) == ("skip_footer", [str(rows), "0"])
    assert load(SHOPS + below, options={option: rows})["units"][1] == [4, 9, 2]
    assert len(load(SHOPS + below, options={option: 0})["units"][1]) == 3 + rows


@pytest.mark.parametrize(
    ("text", "data", "everything"),
    [
        (REGIONS, [1, 2, 5, 7], 6),
        (REGIONS + "Grand Total,,15\n", [1, 2, 5, 7], 7),
        ("shop,units\nTotal,15\nPier,4\nDock,9\nHill,2\n", [4, 9, 2], 4),
    ],
)
def test_totals_among_the_rows_are_asked_about_and_the_answer_settles_it(load, text, data, everything):
    assert load.question(text)[0] == "totals"
    assert load(text, options={"totals": "skip"})["units"][1] == data
    assert "of totals" in load.notes
    assert len(load(text, options={"totals": "keep"})["units"][1]) == everything


@pytest.mark.parametrize(
    "text",
    [
        "film,units\nHeat,4\nTotal Recall,9\nUp,2\nSum of All Fears,7\n",
        "shop,units\nPier,1\nDock,2\nHill,3\n",
        "shop,units\nPier,1\nDock,\nHill,\n",
        "name,remark\nAnn,\nBo,late\nA name of a good many words,\n",
    ],
)
def test_a_clean_file_draws_no_question(load, text):
    assert load.batch(text).rows == text.count("\n") - 1
    assert not load.notes


def test_a_repeated_header_is_left_out_and_errors_still_name_the_right_line(load, small_chunks):
    assert load(SHOPS * 30)["units"] == ("BIGINT", [4, 9, 2] * 30)
    assert "29 repeats of the header" in load.notes
    assert "line 9 has 'x'" in load.refusal(SHOPS * 2 + "Vale,x\n", types={"units": "BIGINT"})
    assert load(SHOPS * 2, options={"repeated_headers": "keep"})["units"][1][3] == "units"


def test_a_second_export_with_other_columns_is_refused(load):
    assert "another header on line 5" in load.refusal(SHOPS + "units,shop\n3,Vale\n")


def test_a_lone_row_of_values_is_not_a_header(load):
    assert load.question("2025-03-14,Pier,4\n")[0] == "header_row"
    assert load("2025-03-14,Pier,4\n", options={"header_row": 0})["column2"][1] == [4]
    assert load.batch("shop,2024,2025\n").rows == 0


def test_columns_get_names_of_their_own(load):
    loaded = load("unit,,Unit,unit_2\n1,2,3,4\n")
    assert {name: values for name, (_, values) in loaded.items()} == {
        "unit": [1],
        "column1": [2],
        "Unit_3": [3],
        "unit_2": [4],
    }


def test_a_value_far_down_in_an_unnamed_column_is_kept(load, small_chunks):
    assert load("a,b,\n" + "1,2,\n" * 300 + "1,2,3\n")["column2"][1] == [*[None] * 300, 3]


def test_tabs_win_over_commas_in_the_values(load):
    assert list(load("unit,geo\t2021\nEUR,AT\t1\nEUR,BE\t2\n")) == ["unit,geo", "2021"]


def test_a_merged_label_covers_its_rows_and_a_merged_number_counts_once(load):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["region", "shop", "rent"], ["North", "a", 10], [None, "b", None], ["South", "c", 5]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.active.merge_cells("C2:C3")
    book.save(content)
    loaded = load(content.getvalue())
    assert (loaded["region"][1], loaded["rent"][1]) == (["North", "North", "South"], [10, None, 5])
    assert "first row only" in load.notes
