"""Lists of nodes as people keep them."""

import json
import zipfile
from pathlib import Path

import openpyxl
import pytest

from companion.cli.main import main
from companion.collect.keys import read_keys
from companion.errors import InputError
from companion.formats.columns import parse_choice
from companion.formats.degrees import parse_degrees, parse_position
from companion.formats.node_entries import Layout
from companion.formats.nodes import read_nodes
from companion.formats.remarks import collected_remarks
from companion.model.radio_profiles import radio_profile

INPUTS = Path(__file__).parents[1] / "inputs" / "nodes"
SOUTH = -(35 + 21 / 60 + 36.8 / 3600)
EAST = 149 + 9 / 60 + 42.1 / 3600


def read(path, sheet=None, encoding=None, **columns):
    layout = Layout({name: parse_choice(text) for name, text in columns.items()}, sheet, encoding)
    return read_nodes(path, 60, 2000, 100, layout=layout)


def place(node):
    return node.site.lat, node.site.lon


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_of_25_sensors_is_read():
    nodes = read(INPUTS / "sensors.xlsx")
    assert [node.id for node in nodes] == [f"SM-{number:02}" for number in range(1, 26)]
    assert place(nodes[0]) == (-35.360211, 149.161683)


@pytest.mark.parametrize("name", ["dms-excel-ansi", "dms-plain", "gpslat", "onecol"])
def test_four_ways_to_write_one_position(name):
    (node,) = read(INPUTS / f"{name}.csv")
    assert node.id == "a"
    assert place(node) == pytest.approx((-35.3602, 149.1617), abs=3e-5)


def test_degrees_and_decimal_minutes():
    assert [place(node) for node in read(INPUTS / "degrees_minutes.csv")] == [(47.001, 8), (47.002, 8)]


def test_tour_says_which_columns_it_used_ignored_and_defaulted(write, examples, capsys, run):
    text = (INPUTS / "unread-columns.csv").read_text().replace("\n", ",Paddock\n")
    words = ["tour", "--nodes", str(write("n.csv", text)), "--aircraft", str(examples / "quad.json")]
    words += ["--radius", "60", "--bytes", "200000", "--rate", "20000", "--effort", "0.01"]
    assert main([*words, "--home", "-35.3593,149.1612"]) == 0
    said = capsys.readouterr().out
    assert "'Sensor Name' as id" in said
    assert "'Radio range (m)' as radius_m, 'Data (kB)' as bytes (from kB, × 1000)" in said
    assert "Ignored: 'Paddock'. Defaulted: rate_bytes_per_s 20000 for all 2 nodes" in said
    _, result = run(*words, "--home", "-35.3593,", "149.1612")
    assert result["file_notes"][0] in said
    nodes = read(INPUTS / "unread-columns.csv")
    assert [(node.id, node.site.radius_m, node.bytes_waiting) for node in nodes] == [
        ("North-7", 35, 900_000),
        ("North-8", 35, 900_000),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "35°21'36.8\"S",
        "S 35° 21′ 36,8″",
        "35º21’36.8''s",
        "-35 21 36.8",
        "−35:21:36.8",
        "35-21-36.8S",
        "35d21m36.8s S",
        "35 deg 21' 36.80\" S",
        "35°21.61333' South",
        "S35 21.61333",
        "3521.61333S",
        "352136.8S",
        "35.360222° S",
        "-35,360222",
        "-35.360222 S",
    ],
)
def test_every_notation_gives_the_same_latitude(text):
    assert parse_degrees(text, "lat") == pytest.approx(SOUTH, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "35°21'36.8\"S 149°09'42.1\"E",
        "149°09'42.1\"E, 35°21'36.8\"S",
        "S 35 21.61333 E 149 09.70167",
        "-35 21 36.8 149 09 42.1",
        "352136.8S1490942.1E",
        "(-35.360222, 149.161694)",
        "-35,360222; 149,161694",
        "-35,360222, 149,161694",
        "-35,360222 149,161694",
        "POINT (149.161694 -35.360222)",
        "geo:-35.360222,149.161694",
    ],
)
def test_both_angles_in_one_cell(text):
    assert parse_position(text) == pytest.approx((SOUTH, EAST), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "axis", "message"),
    [
        ("8°30' O", "lon", "east in German"),
        ("-35.3 N", "lat", "negative, but marked N"),
        ("35 61 00 S", "lat", "60 or more"),
        ("35.5 21 S", "lat", "not an angle"),
        ("47.001.349", "lat", "not an angle"),
        ("149.1 E", "lat", "swapped"),
    ],
)
def test_a_doubtful_angle_is_refused(text, axis, message):
    with pytest.raises(ValueError, match=message):
        parse_degrees(text, axis)


def test_half_a_degree_south_keeps_its_sign():
    assert parse_degrees("-0 30 00", "lat") == -0.5


@pytest.mark.parametrize(
    "text",
    [
        "Nombre;Latitud;Longitud;Radio (m)\na;-35,5;-8,25;35\n",
        "Bezeichnung;Breitengrad;Längengrad;Reichweite in m\na;-35,5;-8,25;35\n",
        "Capteur;Latitude (°);Longitude (°);Portée [km]\na;-35,5;-8,25;0,035\n",
        "Nazwa;Szerokość geograficzna;Długość geograficzna;Zasięg\na;-35,5;-8,25;35 m\n",
        "Имя;Широта;Долгота;Радиус, м\na;-35,5;-8,25;35\n",
        "id,Latitude (°S),Longitude (°W),range_cm\na,35.5,8.25,3500\n",
        "id,lat,N/S,lon,E/W,range\na,35.5,S,8.25,W,35\n",
        "id,Lat deg,Lat min,Lat sec,Lon deg,Lon min,Lon sec,range\na,-35,30,0,-8,15,0,35\n",
        'id,Location,"Lon, Lat",range\na,North paddock,"-8.25, -35.5",35\n',
        "id,Latitude (decimal degrees),Longitude WGS84,Max range\na,-35.5,-8.25,35\n",
    ],
)
def test_headers_in_other_words_and_languages(write, text):
    (node,) = read(write("n.csv", text))
    assert (node.id, *place(node), node.site.radius_m) == ("a", -35.5, -8.25, pytest.approx(35))


@pytest.mark.parametrize(
    ("header", "cell", "size", "rate"),
    [
        ("Data (MB)", "1.5", 1_500_000, 100),
        ("Data （kB）", "3", 3000, 100),
        ("Data", "2 KiB", 2048, 100),
        ("Data (kB)", "3 MB", 3_000_000, 100),
        ("Taille (Ko)", "900", 900_000, 100),
        ("Data", "2024-05-01", 2000, 100),
        ("Size", "12", 2000, 100),
        ("Rate (kbps)", "250", 2000, 31_250),
        ("Rate (kB/s)", "250", 2000, 250_000),
        ("rate", "1 Mbit/s", 2000, 125_000),
        ("Speed (m/s)", "12", 2000, 100),
    ],
)
def test_units_in_headers_and_cells(write, header, cell, size, rate):
    (node,) = read(write("n.csv", f"lat,lon,{header}\n1.5,2,{cell}\n"))
    assert (node.bytes_waiting, node.rate_bytes_per_s) == (size, rate)


@pytest.mark.parametrize(
    ("header", "cell", "message"),
    [
        ("Rate (kb/s)", "1", "bits or bytes"),
        ("Range (chains)", "1", "unit of 'Range .chains.' is not known"),
        ("range", "35 kB", "unit of '35 kB' is not known"),
    ],
)
def test_a_doubtful_unit_is_refused(write, header, cell, message):
    with pytest.raises(InputError, match=message):
        read(write("n.csv", f"lat,lon,{header}\n1,2,{cell}\n"))


def test_any_header_can_be_mapped_or_left_out(write):
    path = write("n.csv", "Tag,Up,Across,lat,Load,Far (ft),rate\nx,1,2,9,3,100,hourly\n")
    (node,) = read(
        path, id="tag", lat="Up", lon="Across", bytes="Load*512", radius_m="Far (ft)", rate_bytes_per_s=""
    )
    assert (node.id, *place(node), node.bytes_waiting, node.site.radius_m) == ("x", 1, 2, 1536, 30.48)
    with pytest.raises(InputError, match=r"no column for lon \('East'\) among 'Tag'"):
        read(path, lon="East")
    with pytest.raises(InputError, match="no field 'colour'"):
        read(path, colour="Tag")


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        ("Mühle Süd", "cp1252"),
        ("Søndre José", "cp1252"),
        ("Łąka", "cp1250"),
        ("Přehrada Žďár", "cp1250"),
        ("Скважина", "cp1251"),
        ("Πηγάδι", "cp1253"),
        ("Mühle", "mac_roman"),
        ("Mühle", "cp850"),
    ],
)
def test_a_legacy_code_page_is_read_and_named(write, name, code_page):
    with collected_remarks() as remarks:
        (node,) = read(write("n.csv", f"id,lat,lon\n{name},1°30',2\n".encode(code_page)))
    assert (node.id, node.site.lat) == (name, 1.5)
    assert f"read as {code_page}" in remarks[-1]


def test_a_named_encoding_overrules_the_guess(write):
    assert (
        read(write("n.csv", "id,lat,lon\n水位計,1,2\n".encode("shift_jis")), encoding="sjis")[0].id
        == "水位計"
    )


def test_a_radio_column_names_a_profile_only_if_it_holds_one(write):
    text = 'id,lat,lon,Radio,rate_by_distance\na,1,2,ESP32,\nb,1,2,,"[[10, 900], [50, 0]]"\nc,1,2,,\n'
    profiled, tabled, plain = read(write("n.csv", text))
    assert (profiled.rate_table, profiled.site.radius_m) == (radio_profile("esp32"), 80)
    assert (tabled.rate_table.rate_at(30), tabled.rate_bytes_per_s) == (450, 900)
    assert (plain.rate_table, plain.site.radius_m) == (None, 60)
    assert read(write("n.csv", "id,lat,lon,Radio\nc,1,2,LoRa\n")) == [plain]


def test_a_row_of_totals_is_no_node(write):
    with collected_remarks() as remarks:
        assert [node.id for node in read(write("n.csv", "id,lat,lon\na,1,2\nb,1,3\nTotal,2,5\n"))] == [
            "a",
            "b",
        ]
    assert "line 4: 'Total' is taken for a row of totals" in remarks[0]


def test_all_that_is_wrong_is_reported_at_once(write):
    with pytest.raises(InputError) as refusal:
        read_nodes(write("n.csv", "id,lat,lon,Far\na,1,2,5\nb,x,2,5\nc,1,,5\na,1,2,5\nd,1,2,5\n"))
    missing, *rows = str(refusal.value).split("\n")
    assert "(--radius, --bytes, --rate). Not used: 'Far'" in missing
    assert [row.split(", line ")[1][0] for row in rows] == ["3", "4", "5"]


def test_the_one_sheet_with_positions_is_found_and_two_are_refused(tmp_path):
    rows = [["Our sensors"], [], [None, "id", "lat", "lon", "range"], [None, 7, 1.234, "8,5", 1.125]]
    (node,) = read(workbook(tmp_path / "a.xlsx", Notes=[["hello"]], North=rows))
    assert (node.id, *place(node), node.site.radius_m) == ("7", 1.234, 8.5, 1.125)
    both = workbook(tmp_path / "b.xlsx", North=rows, South=[["lat", "lon"], [-5, 6]])
    with pytest.raises(InputError, match="'North', 'South' each hold"):
        read(both)
    assert place(read(both, sheet="south")[0]) == (-5, 6)


def test_an_opendocument_sheet(tmp_path):
    def row(*cells):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return f"<table:table-row>{''.join(map(cell.format, cells))}</table:table-row>"

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "n.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="A">'
            f"{row('id', 'lat', 'lon')}{row('a', '1,5', '2')}</table:table>"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert place(read(tmp_path / "n.ods")[0]) == (1.5, 2)


def test_a_stray_cell_in_the_far_corner_is_refused_before_it_fills_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "lat"
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "n.xlsx")
    with pytest.raises(InputError, match="1048576 rows and 16384 columns"):
        read(tmp_path / "n.xlsx")


def test_keys_are_made_from_a_nodes_file_and_kept_on_a_second_run(tmp_path, run, write):
    words = ["keys", tmp_path / "keys.json", "--out-dir", tmp_path / "own", "--nodes"]
    code, result = run(*words, INPUTS / "sensors.xlsx")
    keys = read_keys(tmp_path / "keys.json")
    assert (code, len(result["added"]), len(set(keys.values()))) == (0, 25, 25)
    assert read_keys(tmp_path / "own" / "SM-07.json") == {"SM-07": keys["SM-07"]}
    _, result = run(*words, write("more.csv", "id,lat,lon\nSM-07,1,2\n../up,1,2\n"))
    assert result["added"] == ["../up"]
    assert read_keys(tmp_path / "keys.json").items() > keys.items()
    assert list(json.loads((tmp_path / "own" / "..%2Fup.json").read_text())["keys"]) == ["../up"]
    assert "write --nodes" in run("keys", tmp_path / "keys.json", INPUTS / "sensors.xlsx")[1]
