import math
import tracemalloc

import pytest

from companion.errors import InputError
from companion.formats.numbers import parse_number
from companion.formats.table import open_table

COLUMNS = {"id": ["name"], "lat": ["latitude"], "radius_m": []}
CLEAN = "id,lat,radius_m\nAß,47.125,1500\nb,-8.5,20\n"


def read(path):
    with open_table(path, COLUMNS, ["id", "lat"]) as table:
        return [(row.text("id"), row.number("lat"), row.number("radius_m")) for row in table]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\nid;lat;radius_m\nAß;47,125;1.500\n;;\nb;−8,5;20",
        'Name,LATITUDE,Radius (m),\n"Aß",47.125,"1,500",\n# checked\nb,-8.5,20,\n',
        "The id and lat of all our sensors\n\n" + CLEAN,
        "id,lat,radius_m\nAß,47.125,1500\nid,lat,radius_m\nb,-8.5,20\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(write, content):
    assert read(write("t.csv", content)) == [("Aß", 47.125, 1500), ("b", -8.5, 20)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("id,height\na,1\n", "no column for lat"),
        ("id,lat,LAT\na,1,2\n", "two columns"),
        ("id,lat\na,47,5\n", "line 2: 3 cells under 2 headers"),
        ("id,lat\n\na,north\n", "line 3, column 'lat': 'north' is not a number"),
        ("id,lat\na,inf\n", "not a number"),
        ("id;lat\na;1,500\n", "may be 1500 or 1.500"),
        ('id,lat\n"a,1\nb,2\nc,3\n', "line 2: a quote"),
        ("id,lat\n水位計,1\n".encode("shift_jis"), "line 2: byte 0x90"),
        (b"PK\x03\x04....", "workbook"),
        ("x" * 200_000, "characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_doubtful_table_is_refused_with_its_place(write, content, message):
    with pytest.raises(InputError, match=message):
        read(write("t.csv", content))


def test_a_legacy_code_page_does_no_harm_in_a_column_that_is_not_used(write):
    assert read(write("t.csv", "id,lat,°C\na,1,é\n".encode("cp1252"))) == [("a", 1, None)]


def test_a_long_table_streams_in_little_memory_with_nan_for_blanks(write):
    path = write("t.csv", "id,lat,radius_m\n" + f"{'a' * 200},1.5,2\n" * 20_000 + "z,NA,3\nz,4")
    tracemalloc.start()
    with open_table(path, COLUMNS) as table:
        blanks = [row for row in table.numbers(["lat", "radius_m"]) if math.isnan(sum(row))]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert str(blanks) == "[[nan, 3.0], [4.0, nan]]"
    assert peak < path.stat().st_size / 5


@pytest.mark.parametrize(
    ("text", "marks", "value"),
    [
        ("1.234", "", 1.234),
        ("1.234", ",", 1234),
        ("1 234,5", "", 1234.5),
        ("1,234,567", "", 1234567),
        ("0,125", "", 0.125),
    ],
)
def test_numbers_follow_the_marks_around_them(text, marks, value):
    assert parse_number(text, marks) == value
