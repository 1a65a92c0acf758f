import io
import re
import zipfile

import pytest
from pymavlink import mavwp

from companion.errors import InputError
from companion.formats.mission_files import read_mission, write_mission
from companion.formats.routes import read_route
from hw.mission import MissionItem

POINTS = [(47.0, 8.0), (47.001, 8.0), (47.001, 8.002)]
LINE = "<LineString><coordinates>8,47,0 8, 47.001, 0\n8.002,47.001</coordinates></LineString>"
KML = f'<kml xmlns="http://earth.google.com/kml/2.1"><Placemark><name>Süd</name>{LINE}</Placemark></kml>'
TRACK = "".join(f'<trkpt lat="{a}" lon="{b}"><ele>700</ele></trkpt>' for a, b in POINTS)
GEOJSON = {"type": "LineString", "coordinates": [[lon, lat] for lat, lon in POINTS]}
ROWS = [
    "0 1 0 16 0 0 0 0 47 8 500 1",
    *(f"{n} 0 3 16 0 0 0 nan {a} {b} 30 1" for n, (a, b) in enumerate(POINTS, 1)),
]
WPL = "QGC WPL 110\n" + "\n".join(row.replace(" ", "\t") for row in ROWS) + "\n"


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return data.getvalue()


def simple(jump_id, command, *params):
    return {"type": "SimpleItem", "doJumpId": jump_id, "command": command, "frame": 3, "params": params}


def plan(*items):
    return {"fileType": "Plan", "mission": {"plannedHomePosition": [47, 8, None], "items": items}}


WAYPOINTS = [simple(10 * n, 16, 0, 0, 0, None, *point, 30) for n, point in enumerate(POINTS, 1)]
SAME_ROUTE = {
    "a.kml": KML,
    "utf16.kml": ('<?xml version="1.0" encoding="UTF-16"?>' + KML).encode("utf-16"),
    "latin.kml": ('\n<?xml version="1.0" encoding="ISO-8859-1"?>' + KML).encode("latin-1"),
    "a.kmz": zipped(icon_png="x", doc_kml=KML),
    "a.gpx": f"<gpx><trk><trkseg/><trkseg>{TRACK}</trkseg></trk></gpx>",
    "points.gpx": "<gpx>" + "".join(f'<wpt lat="{a}" lon="{b}"/>' for a, b in POINTS) + "</gpx>",
    "a.geojson": GEOJSON,
    "a.json": {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "properties": None, "geometry": GEOJSON}],
    },
    "a.csv": "Longitude;Latitude\n8;47\n8;47,001\n8,002;47,001\n",
    "dms.csv": "lat\tlon\n47°N\t8°E\n47°0'3.6\"N\tE 8\n47°0.06'N\t8.002\n",
    "a.txt": WPL,
    "comma.waypoints": WPL.replace(".", ","),
    "csv.waypoints": WPL.replace("\t", ","),
    "homeless.waypoints": WPL.replace(ROWS[0].replace(" ", "\t"), ""),
    "a.plan": plan(
        WAYPOINTS[0],
        {
            "type": "ComplexItem",
            "complexItemType": "CorridorScan",
            "TransectStyleComplexItem": {"Items": WAYPOINTS[1:]},
        },
    ),
}


@pytest.mark.parametrize("name", SAME_ROUTE)
def test_every_format_gives_the_same_route(write, name):
    file = read_route(write(name, SAME_ROUTE[name]))
    assert [(round(p.lat, 9), round(p.lon, 9), p.height_m) for p in file.listed] == [(*p, 30) for p in POINTS]
    assert file.route.length_m == pytest.approx(263.28, abs=0.01)


REFUSED = {
    "entities.kml": ('<!DOCTYPE kml [<!ENTITY a "aaaa">]><kml>&a;</kml>', "entities"),
    "deep.kml": ("<kml>" + "<Folder>" * 5000, "levels deep"),
    "cut.kml": (KML[:-20], "line 2"),
    "page.kml": ("<html/>", "neither KML nor GPX"),
    "large.kmz": (zipped(doc_kml=b" " * (65 << 20)), "over 64 MiB"),
    "cut.kmz": (zipped(doc_kml=KML)[:60], "cannot be opened"),
    "deep.geojson": ('{"a":' * 100_000, "nested too deeply"),
    "utm.geojson": ({**GEOJSON, "crs": {"properties": {"name": "EPSG:32632"}}}, "EPSG:4326"),
    "case.geojson": ({"type": "feature", "geometry": GEOJSON}, "'feature' is no GeoJSON type"),
    "other.json": ({"version": 1}, "neither GeoJSON nor"),
    "nan.geojson": ('{"type": "LineString", "coordinates": [[8, NaN], [8, 47]]}', "not a latitude"),
    "swapped.csv": ("lat,lon\n149.1,-35.3\n149.2,-35.3\n", "line 2.*swapped"),
    "one.csv": ("lat,lon\n47,8\n", "no line"),
    "nofix.csv": ("lat,lon\n47,8\n0,0\n", "point 2 is at 0, 0"),
    "high.csv": ("lat,lon,height\n47,8,30\n47.1,8,1e300\n", "height of point 2"),
    "high.waypoints": (WPL.replace("\t30\t", "\t1e300\t"), "line 3: .*must be below"),
    "short.waypoints": (WPL + "4\t0\t3\n", "line 6: 3 fields"),
    "newer.waypoints": (WPL.replace("110", "130", 1), "version 130"),
    "local.waypoints": (WPL.replace("\t3\t16", "\t1\t16"), "frame 1"),
    "jump.plan": (plan(*WAYPOINTS, simple(40, 177, 99, 1, 0, 0, 0, 0, 0)), "jumps to item 99"),
    "scan.plan": (plan({"type": "ComplexItem", "complexItemType": "StructureScan"}), "StructureScan"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_route_is_refused_by_name(run, write, name):
    code, message = run("route", write(name, REFUSED[name][0]))
    assert code == 2
    assert re.search(f"{name}.*{REFUSED[name][1]}", message)


def test_several_lines_are_listed_and_chosen_by_number_or_name(write):
    other = f"<Placemark><name>short</name>{LINE.replace('8,47,0', '')}</Placemark>"
    path = write("two.kml", KML.replace("</kml>", other + "</kml>"))
    with pytest.raises(InputError, match=r"--line(.|\n)*1: 'Süd', line of 3 points, 263 m\n  2: 'short'"):
        read_route(path)
    assert [len(read_route(path, line).listed) for line in (2, "1", "SÜD")] == [2, 3, 3]


def test_a_plans_jump_follows_the_id_of_its_target(write):
    items = read_mission(write("a.plan", plan(*WAYPOINTS, simple(40, 177, 20, 1, 0, 0, 0, 0, 0))))
    assert items[-1].params[:2] == (2, 1)


@pytest.mark.parametrize("suffix", [".waypoints", ".plan"])
def test_a_written_mission_reads_back(write, tmp_path, suffix):
    items = [*read_mission(write("a.txt", WPL)), MissionItem(4, 206, 2, (25, 0, 1, 0))]
    write_mission(tmp_path / f"b{suffix}", items)
    assert read_mission(tmp_path / f"b{suffix}") == items


def test_pymavlink_reads_our_waypoints(write, tmp_path):
    write_mission(tmp_path / "b.waypoints", read_mission(write("a.txt", WPL)))
    loader = mavwp.MAVWPLoader()
    loader.load(str(tmp_path / "b.waypoints"))
    assert [(item.x, item.y) for item in loader.wpoints[1:]] == POINTS


def test_real_files_have_the_lengths_that_their_list_gives(shared, run):
    rows = re.findall(
        r"^\| `(routes/.*?)` \|(?:.*?\|){4} (.*?) \|", (shared / "real/SOURCES.md").read_text(), re.M
    )
    assert len(rows) >= 13
    for name, listed in rows:
        lengths_m = [int(number) for number in re.findall(r"\d+", listed) if int(number)]
        if listed == "none":
            assert run("route", shared / "real" / name)[0] == 2
        for line, length_m in enumerate(lengths_m, 1):
            _, read = run("route", shared / "real" / name, "--line", line)
            assert read["length_m"] == pytest.approx(length_m, rel=0.006, abs=0.5), name
