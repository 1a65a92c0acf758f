"""Rate tables by name, for a node whose own link has not been measured yet.

None was measured from an aircraft with this software. They are starting points: fly once, and plan the
next flight with what the service learnt.
"""

from typing import NamedTuple

from companion.errors import InputError
from companion.model.rate_table import RateTable


class RadioProfile(NamedTuple):
    """A rate table, and where its figures come from."""

    table: RateTable
    source: str


# From ap-selection/data/feup-exp-201901/summary/final-exp-log.csv of the source: the bytes received in each
# second of a lap with iperf on, from two access points a band. The median of each 20 m of distance stands at
# its middle, and the link ends where the medians do.
_WIFI_SOURCE = "to a moving client on the ground (adamiaonr/wifi-vehicles, CC BY 4.0)"
_WIFI = RateTable(((10, 1.31e6), (30, 0.83e6), (50, 0.46e6), (70, 0.02e6), (80, 0)))
_WIFI_5GHZ = RateTable(
    (
        (10, 4.62e6),
        (30, 3.55e6),
        (50, 2.51e6),
        (70, 0.47e6),
        (90, 0.44e6),
        (110, 0.46e6),
        (130, 0.61e6),
        (150, 0.01e6),
        (160, 0),
    )
)


def _wifi_up_to(rate_bytes_per_s: float) -> RateTable:
    """Wi-Fi from a sender that cannot go faster than this."""
    slower = [point for point in _WIFI.points if point[1] < rate_bytes_per_s]
    far_m, far_rate = slower[0]
    near_m, near_rate = _WIFI.points[-len(slower) - 1]
    knee_m = near_m + (far_m - near_m) * (near_rate - rate_bytes_per_s) / (near_rate - far_rate)
    return RateTable(((round(knee_m, 1), rate_bytes_per_s), *slower))


RADIO_PROFILES = {
    "wifi": RadioProfile(_WIFI, f"Wi-Fi at 2.4 GHz, 20 MHz wide, {_WIFI_SOURCE}"),
    "wifi-5ghz": RadioProfile(_WIFI_5GHZ, f"Wi-Fi at 5 GHz, 40 MHz wide, {_WIFI_SOURCE}"),
    "esp32": RadioProfile(
        _wifi_up_to(113_000),
        "wifi, held to 40 MB in 355 s from an ESP32's SD card (s60sc/ESP32-CAM_MJPEG2SD, issue 111)",
    ),
    "esp32-slow": RadioProfile(
        _wifi_up_to(17_000),
        "wifi, held to 10 MB in 10 min from an ESP32-S3's SD card (s60sc/ESP32-CAM_MJPEG2SD, issue 364)",
    ),
}


def radio_profile(name: str) -> RateTable:
    """The table of a profile, in any letter case. Raises InputError for an unknown name."""
    profile = RADIO_PROFILES.get(name.strip().lower())
    if profile is None:
        raise InputError(f"unknown radio {name[:40]!r}; choose one of {', '.join(RADIO_PROFILES)}")
    return profile.table
