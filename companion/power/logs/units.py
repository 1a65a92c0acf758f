"""The unit that a log's header names, as in `speed(mph)` or `Current [mA]`."""

import re

_SPEED = {
    1.0: ("m/s", "mps", "ms-1"),
    0.01: ("cm/s", "cms"),
    1 / 3.6: ("km/h", "kmh", "kph", "kmph"),
    0.44704: ("mph", "mi/h"),
    1852 / 3600: ("kn", "kt", "kts", "knot", "knots"),
    0.3048: ("ft/s", "fps", "feet/s"),
    0.3048 / 60: ("ft/min", "fpm"),
}
_LENGTH = {1.0: ("m", "meters", "metres"), 0.01: ("cm",), 0.001: ("mm",), 0.3048: ("ft", "feet")}
# By the last word of our own column's name.
_UNITS: dict[str, dict[float, tuple[str, ...]]] = {
    "mps": _SPEED,
    "m": _LENGTH,
    "s": {
        1.0: ("s", "sec", "second", "seconds"),
        60.0: ("min", "minutes"),
        1e-3: ("ms", "millis", "millisecond", "milliseconds"),
        1e-6: ("us", "µs", "μs", "microsecond", "microseconds"),
    },
    "v": {1.0: ("v", "volt", "volts"), 1e-3: ("mv",)},
    "a": {1.0: ("a", "amp", "amps"), 1e-2: ("ca",), 1e-3: ("ma",)},
    "w": {1.0: ("w", "watt", "watts"), 1e3: ("kw",), 1e-3: ("mw",)},
    "deg": {1.0: ("deg", "degrees", "°"), 0.01: ("cdeg",), 57.29577951308232: ("rad", "radians")},
}
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*$")
_LAST_WORD = re.compile(r"[\s_]([^\s_]+)$")


def header_unit(name: str, header: str) -> tuple[str, float | None]:
    """The unit as written, and its factor to that of our column `name`.

    ("", 1.0) where the header names none. The factor is None for a unit in brackets that is not known.
    """
    bracketed = _BRACKETED.search(header)
    found = bracketed or _LAST_WORD.search(header.strip())
    written = found[1] if found else ""
    for factor, spellings in _UNITS[name.rpartition("_")[2]].items():
        if written.lower().replace(" ", "") in spellings:
            return written, factor
    return (written, None) if bracketed else ("", 1.0)
