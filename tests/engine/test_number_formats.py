import pytest
from pydantic import TypeAdapter, ValidationError

from cubemill.engine.number_formats import NumberFormat, shows_dates

FORMAT = TypeAdapter(NumberFormat)
NUMBERS = [
    "General",
    "0",
    "#,##0.00",
    "$#,##0",
    "0.0%",
    "+0.0%;-0.0%;0.0%",
    "0.00E+00",
    "##0.0E+0",
    "# ??/??",
    '0.0 "min"',
    '#,##0.0,,"M";[Red]-0',
    "0\\h",
    "#,##0.00 €",
    "£#,##0",
    "[$€-407]#,##0.00",
    '[>=1000]0,"k";[Color 10]0',
    '_($* #,##0.00_);_($* (#,##0.00);_($* "-"??_);_(@_)',
    '0";";;',
    "@",
]
DATES = ["yyyy-mm-dd", "mmm yyyy", "d/m/yy h:mm AM/PM", "[h]:mm:ss", "mm:ss.0", '"Week of" d mmm']


@pytest.mark.parametrize("code", NUMBERS + DATES)
def test_a_spreadsheets_formats_are_accepted(code):
    assert FORMAT.validate_python(code) == code
    assert shows_dates(code) == (code in DATES)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ('0 "kg', "quote is not closed"),
        ("[Purple]0", "bracket"),
        ("[Red0", "bracket"),
        ("0;0;0;@;0", "more than 4 sections"),
        ("0 kg", "'k' has no meaning"),
        (",.2f", "'f' has no meaning"),
        ("currency", "'c' has no meaning"),
        ("0.0 h", "mixes"),
        ("0@", "mixes"),
        ("0\\", "has no meaning"),
        ("0E", "has no meaning"),
        ("[Red][Blue]0", "more than one colour"),
        ("0;0;[>1]0", "first two"),
        ("@;0", "last section"),
        ("0;0;0;0", "for text"),
        ('0"\x00"', "control character"),
        ("", "at least 1"),
        ("0" * 256, "at most 255"),
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_a_bad_format_is_refused_with_its_cause(code, cause):
    with pytest.raises(ValidationError, match=cause):
        FORMAT.validate_python(code)
