"""The Wi-Fi between aircraft and nodes, and the control radio. It reads files only, and asks no daemon."""

import re
from pathlib import Path

from companion.doctor.account import Account
from companion.doctor.finding import Check, Finding
from companion.errors import InputError
from companion.provision.wifi import PROFILE_PATH, WIFI_NAME, Wifi, access_point_profile, read_wifi
from companion.service.config import Config
from companion.wake.settings import plan_round, read_call_key

_ACCESS_POINT = Check("access point")
_RADIO = Check("control radio")
_INSTALL = "run: sudo systemd/install.sh --access-point"
_SLOW_ROUND_S = 5.0


def check_network(config: Config, account: Account, root: Path) -> list[Finding]:
    """Each of the two only where it has been set up."""
    findings = []
    wifi_path = config.path.parent / WIFI_NAME
    if wifi_path.exists():
        findings.append(_check_access_point(wifi_path, root))
    if config.file.control_radio:
        findings.append(_check_control_radio(config, account))
    return findings


def wifi_blocks(root: Path) -> set[str]:
    """Which of the kernel's switches, "soft" and "hard", keep Wi-Fi off."""
    switches = [path for path in root.glob("sys/class/rfkill/*") if _text(path / "type") == "wlan"]
    return {kind for path in switches for kind in ("soft", "hard") if _text(path / kind) == "1"}


def check_radio_port(check: Check, port: Path, account: Account) -> Finding | None:
    if not port.exists():
        return check.fail(
            f"{port} is missing", "plug the module in, or take its name from /dev/serial/by-id/"
        )
    if not account.may("rw", port):
        return check.fail(f"the service may not open {port}", account.cure_for_device(port, "dialout"))
    return None


def _check_access_point(path: Path, root: Path) -> Finding:
    try:
        wifi = read_wifi(path)
        profile = (root / PROFILE_PATH).read_text(errors="replace")
    except InputError as error:
        return _ACCESS_POINT.fail_with(error, "run this with sudo, or correct the file")
    except FileNotFoundError:
        return _ACCESS_POINT.fail("NetworkManager has no profile for it", _INSTALL)
    except OSError:
        return _ACCESS_POINT.skip("only root can read its profile")
    if "autoconnect=false" in profile.splitlines():
        return _ACCESS_POINT.fail("it is set up, but left off", f"{_INSTALL} --take-wifi")
    if _essentials(profile) != _essentials(access_point_profile(wifi)):
        return _ACCESS_POINT.fail(f"its profile differs from {path}, which nodes go by", _INSTALL)
    return _check_on_air(wifi, root)


def _check_on_air(wifi: Wifi, root: Path) -> Finding:
    device = root / "sys/class/net" / wifi.interface
    if not device.exists():
        return _ACCESS_POINT.fail(
            f"there is no {wifi.interface}", f"correct interface in {WIFI_NAME}; {_INSTALL}"
        )
    if wifi_blocks(root):
        return _ACCESS_POINT.fail("Wi-Fi is switched off", "run: sudo rfkill unblock wifi")
    own_addresses = re.findall(r"-- (\S+)\n\s+/32 host LOCAL", _text(root / "proc/net/fib_trie"))
    if _text(device / "operstate") != "up" or wifi.address not in own_addresses:
        cure = "run: sudo nmcli connection up uav-companion"
        return _ACCESS_POINT.fail(f"{wifi.interface} is not up at {wifi.address}", cure)
    country = _text(root / "sys/module/cfg80211/parameters/ieee80211_regdom")
    if country and country != wifi.country:
        cure = f"reboot; if it stays, run: sudo raspi-config nonint do_wifi_country {wifi.country}"
        return _ACCESS_POINT.warn(f"the system started with the country {country}, not {wifi.country}", cure)
    return _ACCESS_POINT.ok(f"{wifi.ssid} on channel {wifi.channel}, at {wifi.address}")


def _essentials(profile: str) -> dict[str, str]:
    """NetworkManager may have saved the profile again, with the ssid as text and other keys added."""
    values = dict(re.findall(r"^(ssid|psk|mode|channel|address1|interface-name)=(.*)", profile, re.MULTILINE))
    if re.fullmatch(r"(\d{1,3};)+", values.get("ssid", "")):
        values["ssid"] = bytes(int(byte) % 256 for byte in values["ssid"][:-1].split(";")).decode(
            errors="replace"
        )
    return values


def _check_control_radio(config: Config, account: Account) -> Finding:
    section = config.file.control_radio
    assert section
    if not config.file.nodes.keys_file:
        return _RADIO.fail("it knows nodes by their keys, and keys are off", "set keys_file under [nodes]")
    try:
        read_call_key(config.resolve(section.key_file))
    except InputError as error:
        return _RADIO.fail_with(error, "make it with `companion init`")
    port = config.resolve(section.port)
    if port.resolve() == Path(config.file.autopilot.url).resolve():
        return _RADIO.fail(f"{port} is the autopilot's port", "give the module a port of its own")
    if fault := check_radio_port(_RADIO, port, account):
        return fault
    round_ = plan_round(section)
    detail = f"{port}: a call each {round_.period_s:.1f} s, with {round_.slots} slots for answers"
    if round_.period_s > _SLOW_ROUND_S:
        cure = "set the modules to a higher air rate, or use a band that allows a higher duty cycle"
        return _RADIO.warn(f"{detail}; each node must listen that long", cure)
    return _RADIO.ok(detail)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
