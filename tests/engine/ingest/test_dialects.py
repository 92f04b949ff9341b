"""The same table, saved in many ways."""

import codecs

import pytest

CLEAN = "city,units,price\nZürich,3,1.5\nSão Paulo,-2,20.25\n"
EXPECTED = {
    "city": ("VARCHAR", ["Zürich", "São Paulo"]),
    "units": ("BIGINT", [3, -2]),
    "price": ("DOUBLE", [1.5, 20.25]),
}
TABLE = {name: kind for name, (kind, _) in EXPECTED.items()}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "marked big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "German Excel": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 1),
    "DOS end of file": CLEAN + "\x1a",
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + GERMAN,
    "quoted sep line": '\ufeff"sep=,"\r\n' + CLEAN,
    "rare sep": "sep=~\n" + CLEAN.replace(",", "~"),
    "title": "Sales\n" + CLEAN,
    "padded title": "Sales,,\n,,\n" + CLEAN,
    "title with a comma": "Sales, March 2025\n\n" + CLEAN,
    "title with a comma above semicolons": "Sales, March 2025\n" + GERMAN,
    "details": "Report:,Sales\nDate:,2025-03-14\n\n" + CLEAN,
    "comments": "# made by a, b, and c\n# on Monday\n" + CLEAN,
    "groups above the names": "Place,Figures,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n"),
    "rows of spaces": CLEAN.replace("\n", "\n  \n"),
    "rows of delimiters": CLEAN.replace("\n", "\n,,\n"),
    "short rows of delimiters": CLEAN + ",\n",
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing delimiters below the header": CLEAN.replace("5\n", "5,\n"),
    "empty first column": "".join("," + line for line in CLEAN.splitlines(True)),
    "spaces after delimiters": CLEAN.replace(",", ", "),
    "spaces before quotes": 'units, price, city\n3, 1.5, "Zürich"\n-2, 20.25, "São Paulo"\n',
    "aligned": "units | price | city\n    3 |   1.5 | Zürich\n   -2 | 20.25 | São Paulo\n",
    "quoted decimal commas": 'city,units,price\nZürich,3,"1,5"\nSão Paulo,-2,"20,25"\n',
}


@pytest.mark.parametrize("table", [None, TABLE], ids=["first", "later"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_cells(load, form, table):
    assert load(FORMS[form], table) == EXPECTED


def test_the_report_says_how_it_was_read(load):
    load(("Sales\n\n" + GERMAN).encode("cp1252"))
    found = load.reading
    assert (found.format, found.encoding, found.delimiter, found.header_row) == (
        "csv",
        "windows-1252",
        ";",
        3,
    )
    assert [column.decimal for column in found.columns] == [None, None, ","]
    assert "'Sales'" in load.notes and "'Zürich'" in load.notes
    load(CLEAN)
    assert load.reading.notes == ()


@pytest.mark.parametrize("title", ["Sales\n", "Sales,,\n\n"])
def test_a_title_above_rows_that_are_mostly_empty(load, title):
    assert load(title + "label,count,day\nx,,\n")["label"] == ("VARCHAR", ["x"])


@pytest.mark.parametrize("value", ["Köln\0", "\x1b[32mKöln\x1b[0m"])
def test_control_characters_are_kept_with_a_warning(load, value):
    assert load(f"city,n\n{value},1\n")["city"][1] == [value]
    assert "control characters" in load.notes


def test_a_later_header_may_differ_in_case_spacing_and_order(load):
    stored = load(" Unit Price ,ID,note\n1.5,7,x\n", {"id": "BIGINT", "unit_price": "DOUBLE", "gone": "DATE"})
    assert stored == {"unit_price": ("DOUBLE", [1.5]), "id": ("BIGINT", [7]), "note": ("VARCHAR", ["x"])}
    assert all(word in load.notes for word in ("'Unit Price'", "'note'", "'gone'"))


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["José"]),
        ("cp1252", ["Müller", "à"]),
        ("cp1252", ["Bjørn Åse", "5 €", "it\u2019s", "20 m²", "3 °C"]),
        ("cp1252", ["crème brûlée", "à la française", "créée", "Ñandú", "ÉCOLE"]),
        ("cp1252", ["Þórður Guðmundsson", "Sigríður Þórsdóttir"]),
        ("cp1250", ["Kraków", "Gdańsk", "Wrocław", "Poznań", "Łódź"]),
        ("cp1250", ["Dvořák", "Plzeň", "České Budějovice", "Přerov", "Třebíč"]),
        ("cp1251", ["Москва", "Иван Петров"]),
        ("koi8-r", ["Москва", "Иван Петров"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη", "Πάτρα"]),
        (
            "cp1254",
            ["İstanbul", "Şişli", "Muğla", "Eskişehir", "Diyarbak\u0131r", "Bal\u0131kesir", "Elaz\u0131ğ"],
        ),
        ("cp1255", ["תל אביב", "ירושלים"]),
        ("cp1256", ["القاهرة", "الرياض"]),
        ("cp932", ["山田太郎", "大阪", "カタカナ", "表ポ"]),
        ("gbk", ["上海", "广州", "深圳", "张伟", "北京市"]),
        ("big5", ["台北市", "高雄市", "陳大文"]),
        ("cp949", ["서울특별시", "부산"]),
        ("mac-roman", ["Müller", "Zürich", "José"]),
        ("cp850", ["Müller", "Zürich", "José", "Köln"]),
    ],
)
def test_code_pages_are_told_apart(load, encoding, words):
    text = "n,word\n" + "".join(f"1,{word}\n" for word in words)
    assert load(text.encode(encoding))["word"][1] == words


def test_an_unclear_code_page_is_asked_about_once(load):
    content = "n,word\n1,東\n".encode("cp932")
    assert load.question(content)[0] == "encoding"
    assert load(content, options={"encoding": "cp932"})["word"][1] == ["東"]
    assert load(content, earlier=load.notations)["word"][1] == ["東"]


def test_a_code_page_may_show_late(load):
    assert load(("n,s\n" + "1,x\n" * 300_000 + "1,café\n").encode("cp1252"))["s"][1][-1] == "café"


def test_damaged_utf8_is_not_taken_for_a_code_page(load):
    assert "Line 3 is not UTF-8" in load.refusal("n,s\n1,Zürich\n".encode() + b"2,caf\xe9\n")


@pytest.mark.parametrize(
    ("text", "option", "answers"),
    [
        (
            "name\nSmith, Jo\nDoe, Al\n",
            "header_row",
            {"1": {"name": ["Smith, Jo", "Doe, Al"]}, "2": {"Smith": ["Doe"], "Jo": ["Al"]}},
        ),
        (
            "UA,12\nAA,13\n",
            "header_row",
            {"0": {"column0": ["UA", "AA"], "column1": [12, 13]}, "1": {"UA": ["AA"], "12": [13]}},
        ),
        (
            "k,n\na,1\nb,2\nTotal,3\n",
            "skip_footer",
            {"1": {"k": ["a", "b"], "n": [1, 2]}, "0": {"k": ["a", "b", "Total"], "n": [1, 2, 3]}},
        ),
        (
            "k,n\n,kg\na,1\nb,2\n",
            "skip_rows",
            {"1": {"k": ["a", "b"], "n": [1, 2]}, "0": {"k": [None, "a", "b"], "n": ["kg", "1", "2"]}},
        ),
        (
            "a;b,c\nx;y,z\n",
            "delimiter",
            {"comma": {"a;b": ["x;y"], "c": ["z"]}, "semicolon": {"a": ["x"], "b,c": ["y,z"]}},
        ),
    ],
)
def test_an_unclear_layout_is_asked_about_and_each_answer_works(load, text, option, answers):
    asked, choices = load.question(text)
    assert (asked, set(choices)) == (option, set(answers))
    for value, expected in answers.items():
        assert {name: values for name, (_, values) in load(text, options={option: value}).items()} == expected


@pytest.mark.parametrize(
    ("text", "names", "rows"),
    [
        ("region,2023,2024\nNorth,5,6\n", ["region", "2023", "2024"], 1),
        ("#,name\n1,a\n", ["#", "name"], 1),
        ("a,b,c\nx,,\ny,,\nz,1,2\n", ["a", "b", "c"], 3),
        ("id,tags\n1,a|b|c\n2,d|e|f\n", ["id", "tags"], 2),
        ("id,text\n1,a;b\n2,c\td\n", ["id", "text"], 2),
        ("Price, EUR;Units\n1,5;2\n2,5;3\n", ["Price, EUR", "Units"], 2),
        ("price\n1,5\n2\n", ["price"], 2),
        ('"two\nlines",b\n1,2\n', ["two\nlines", "b"], 1),
        ("k,n\nTotal,1\nShell,2\nTotal,3\n", ["k", "n"], 3),
    ],
)
def test_no_row_is_mistaken_for_a_header_or_a_title(load, text, names, rows):
    batch = load.batch(text)
    assert ([column.name for column in batch.columns], batch.rows) == (names, rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\nx,y\np,q,r\ns,t\n", "Line 3 has 3 fields"),
        ("a,b\n1,2\n3,4\nSource: us\n", "`skip_footer`"),
    ],
)
def test_what_does_not_fit_the_header_is_never_dropped(load, text, cause):
    assert cause in load.refusal(text)


def test_lines_around_the_table_can_be_named(load):
    text = 'a "broken; title\n' + CLEAN + "\nSource: us\nPage 1\n\n"
    assert load(text, options={"header_row": 2, "skip_footer": 2}) == EXPECTED


def test_a_file_without_a_header_takes_the_tables_names(load):
    assert load(CLEAN.split("\n", 1)[1], TABLE, options={"header_row": 0}) == EXPECTED


def test_empty_quotes_are_null_only_where_everything_is_quoted(load):
    assert load('"n","s"\n"1",""\n"2","a"\n')["s"][1] == [None, "a"]
    assert load('"n","s"\n1,""\n2,\n3,"a"\n')["s"][1] == ["", None, "a"]


@pytest.mark.parametrize("blank", [" \t \n", " \t \n \t \n", "\u00a0\t\u00a0\n"])
def test_a_file_of_spaces_and_tabs_has_no_rows(load, blank):
    assert load.refusal(blank) == "The file has no header and no rows."


def test_a_code_page_may_read_a_letter_that_has_no_name(load):
    # In GB18030, the last four bytes are one Tangut ideograph.
    name = "l\u20192\u00e02"
    assert load(f"name\n{name}\n".encode("cp1252")) == {"name": ("VARCHAR", [name])}
