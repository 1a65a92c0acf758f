"""Angles and positions in every notation that people write. Errors are `ValueError`s with the cure."""

import re
import unicodedata
from typing import Literal, NamedTuple

Axis = Literal["lat", "lon"]

_SIDES = {
    "N": ("N", "NORTH", "NORD", "NORTE", "NOORD"),
    "S": ("S", "SOUTH", "SUD", "SÜD", "SUR", "SUL", "ZUID", "Z"),
    "E": ("E", "EAST", "EST", "ESTE", "OST", "OOST", "LESTE"),
    "W": ("W", "WEST", "OUEST", "OESTE", "OVEST"),
    "O": ("O",),  # east in German and Dutch, west in French, Spanish, Italian and Portuguese
}
_SIDE_OF = {word: side for side, words in _SIDES.items() for word in words}
_WORD = "|".join(sorted(_SIDE_OF, key=len, reverse=True))
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"(?:({_WORD})\s*)?([+-]?)\s*{_NUMBER}"
    rf"(?:(?:\s*°\s*|\s*:\s*|-|\s+){_NUMBER}"
    rf"(?:(?:\s*'\s*|\s*:\s*|-|\s+){_NUMBER}\s*\"?|\s*'?)|\s*°?)"
    rf"\s*({_WORD})?"
)
_MARKS = str.maketrans(
    dict.fromkeys("º˚*", "°")
    | dict.fromkeys("′’‘´`", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("−–", "-")
)
_LETTER_MARKS = re.compile(rf"{_NUMBER}\s*D\s*{_NUMBER}\s*M(?:\s*{_NUMBER}\s*S(?=\s*[NSEW]|\s*$))?")
_PACKED = re.compile(r"(\d{2,3}?)(\d\d)(\d\d)?([.,]\d+)?")  # NMEA's ddmm.mmm, aviation's ddmmss
_WKT_POINT = re.compile(r"(?:SRID=4326;)?POINT\s*Z?\s*\(\s*(\S+)\s+([^\s)]+)[^)]*\)", re.IGNORECASE)
_LINKED_PAIR = re.compile(r"(?:^geo:|[?&](?:q|query|ll)=)(-?[\d.]+)(?:,|%2C)\+?(-?[\d.]+)", re.IGNORECASE)
_LONGEST_TEXT = 200
_SWAPPED = "latitude and longitude look swapped"


class _Angle(NamedTuple):
    degrees: float  # signed
    side: str  # a compass letter, or ""
    parts: int  # 1 for decimal degrees, 3 with minutes and seconds


def parse_degrees(text: str, axis: Axis, side: str = "") -> float:
    """`side` is a compass point given elsewhere: in the header, or in a column of its own."""
    angle = _angle(text)
    if angle is None:
        raise ValueError(f"{text[:40]!r} is not an angle; write it as -35.3602 or 35°21'36.8\"S")
    if side and not angle.side:
        angle = _on_side(angle.degrees, side, angle.parts, text)
    if angle.side and (angle.side in "NS") != (axis == "lat"):
        raise ValueError(f"{text!r} stands under {axis}; {_SWAPPED}")
    return angle.degrees


def parse_position(text: str, lon_first: bool = False) -> tuple[float, float]:
    """Latitude and longitude from one text. Compass letters, where there are any, overrule the order."""
    if point := _WKT_POINT.fullmatch(text.strip()):
        return parse_degrees(point[2], "lat"), parse_degrees(point[1], "lon")
    if linked := _LINKED_PAIR.search(text):
        return parse_degrees(linked[1], "lat"), parse_degrees(linked[2], "lon")
    pairs = _pairs(text.strip().strip("()[]"))
    if len(pairs) != 1:
        cause = "can be split in several ways" if pairs else "is not a latitude and a longitude"
        raise ValueError(f"{text[:60]!r} {cause}; write it as -35.3602, 149.1617")
    first, second = pairs.pop()
    if first.side and (first.side in "NS") == (second.side in "NS"):
        raise ValueError(f"{text!r} needs one of N and S, and one of E and W; correct it")
    if first.side in ("E", "W") or (lon_first and not first.side):
        return second.degrees, first.degrees
    return first.degrees, second.degrees


def _pairs(text: str) -> set[tuple[_Angle, _Angle]]:
    """Every way to cut the text into two angles that are written alike."""
    pairs = set()
    refusal = None
    cuts = re.finditer(r"\s*[,;/|@]\s*|\s+|(?<=[NSEW])(?=\d)|(?<=[\d'\"])(?=[NSEW]\s*\d)", text)
    for cut in cuts if len(text) <= _LONGEST_TEXT else ():
        try:
            first = _angle(text[: cut.start()])
            second = _angle(text[cut.end() :])
        except ValueError as error:
            refusal = error
            continue
        if first and second and first.parts == second.parts and bool(first.side) == bool(second.side):
            pairs.add((first, second))
    if refusal and not pairs:
        raise refusal
    return pairs


def _angle(text: str) -> _Angle | None:
    plain = unicodedata.normalize("NFKC", text.translate(_MARKS)).upper().strip().replace("''", '"')
    plain = re.sub(r"\s*DEG(?:REES)?", "°", plain)
    plain = _LETTER_MARKS.sub(lambda found: " ".join(filter(None, found.groups())), plain)
    if re.fullmatch(r"[+-]?(\d*[.,]\d+|\d+[.,]?)(E[+-]\d{1,2})?", plain):
        return _Angle(float(plain.replace(",", ".")), "", 1)
    found = _ANGLE.fullmatch(plain) if len(plain) <= _LONGEST_TEXT else None
    if found is None or (found[1] and found[6]):
        return None
    side = found[1] or found[6]
    parts = [part for part in found.group(3, 4, 5) if part]
    if side and len(parts) == 1 and "°" not in plain:
        parts = _unpacked(parts[0])
    if not all(part.isdigit() for part in parts[:-1]):
        return None
    values = [float(part.replace(",", ".")) for part in parts]
    if max(values[1:], default=0) >= 60:
        raise ValueError(f"{text!r} has 60 or more minutes or seconds; correct it")
    degrees = sum(value / 60**place for place, value in enumerate(values))
    if found[2] == "-":
        degrees = -degrees
    return _on_side(degrees, side, len(parts), text) if side else _Angle(degrees, "", len(parts))


def _unpacked(number: str) -> list[str]:
    """3521.613 is 35° 21.613', and 1490942 is 149° 09' 42". Under four digits they are plain degrees."""
    packed = _PACKED.fullmatch(number)
    if packed is None:
        return [number]
    parts = [part for part in packed.group(1, 2, 3) if part]
    parts[-1] += packed[4] or ""
    return parts


def _on_side(degrees: float, word: str, parts: int, text: str) -> _Angle:
    side = _SIDE_OF.get(word.strip().upper())
    if side is None:
        raise ValueError(f"{word[:20]!r} is no compass point; write N, S, E or W")
    if side == "O":
        raise ValueError(f"the O of {text!r} is east in German and west in French or Spanish; write E or W")
    if side in "NE" and degrees < 0:
        raise ValueError(f"{text!r} is negative, but marked {side}; give a sign or a letter")
    return _Angle(-abs(degrees) if side in "SW" else degrees, side, parts)
