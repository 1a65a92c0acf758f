"""The checks of a Pi that is a ground node."""

import os
import re
import shutil
from pathlib import Path

from companion.doctor.account import Account
from companion.doctor.finding import Check, Finding
from companion.doctor.network import check_radio_port, wifi_blocks
from companion.provision.wifi import PROFILE_PATH
from companion.wake.node_file import offered_folder, read_node_file
from hw.micropython.uavnode.settings import Settings

_FOLDER = Check("folder")
_WIFI = Check("wifi")
_RADIO = Check("control radio")
_INSTALL = "run: sudo systemd/install.sh --node FOLDER"
_LOW_DISK_BYTES = 64 * 2**20


def examine_node(path: Path, root: Path = Path("/")) -> list[Finding]:
    """`path` is its node.json, and `root` holds the system's etc, run and sys. The aircraft may be away."""
    settings = read_node_file(path)
    folder = offered_folder(path, settings)
    account = Account.of_service(folder)
    claims = settings.claims
    findings = [
        Check("settings").ok(f"node {settings.id} at {claims.lat_e7 / 1e7}, {claims.lon_e7 / 1e7}"),
        _check_folder(folder, account),
        _check_unit("service", "uav-companion-node.service", root),
        _check_wifi(settings, root),
    ]
    if os.path.exists(root / PROFILE_PATH):
        findings.append(_check_unit("scanning", "uav-companion-scan.service", root))
    if settings.radio:
        port = Path(settings.radio["port"])
        findings.append(check_radio_port(_RADIO, port, account) or _RADIO.ok(str(port)))
    return findings


def _check_folder(folder: Path, account: Account) -> Finding:
    if not folder.is_dir():
        return _FOLDER.fail(f"{folder} is missing", "make it, or correct folder in node.json")
    if not account.may("rw", folder):
        return _FOLDER.fail(f"the node may not write in {folder}", "give it to the user uav-companion")
    free_bytes = shutil.disk_usage(folder).free
    detail = f"{folder}, with {free_bytes / 1e6:.0f} MB free"
    return _FOLDER.ok(detail) if free_bytes > _LOW_DISK_BYTES else _FOLDER.warn(detail, "free some space")


def _check_unit(name: str, unit: str, root: Path) -> Finding:
    check = Check(name)
    if not (root / "etc/systemd/system/multi-user.target.wants" / unit).is_symlink():
        return check.fail(f"{unit} does not start at boot", _INSTALL)
    if not (root / "run/systemd/units" / f"invocation:{unit}").is_symlink():  # systemd keeps it while it runs
        return check.fail(f"{unit} is not running", f"start it, and see: journalctl -u {unit} -n 20")
    return check.ok(f"{unit} runs")


def _check_wifi(settings: Settings, root: Path) -> Finding:
    try:
        profile = (root / PROFILE_PATH).read_text(errors="replace")
    except FileNotFoundError:
        return _WIFI.warn("there is no profile for the aircraft's access point", _INSTALL)
    except OSError:
        return _WIFI.skip("only root can read its profile")
    if not list(root.glob("sys/class/net/wl*")):
        return _WIFI.fail("there is no Wi-Fi interface", "remove dtoverlay=disable-wifi from config.txt")
    blocks = wifi_blocks(root)
    sleeps = settings.radio and settings.radio["sleep_command"]
    if "hard" in blocks or (blocks and not sleeps):
        return _WIFI.fail("Wi-Fi is switched off", "run: sudo rfkill unblock wifi")
    lines = profile.splitlines()
    if "autoconnect=false" in lines or "autoconnect-retries=0" not in lines:
        cure = (
            "run: sudo nmcli connection modify uav-companion autoconnect yes connection.autoconnect-retries 0"
        )
        return _WIFI.fail("its profile does not keep trying to join", cure)
    address = re.search(r"^address1=([\d.]+)", profile, re.MULTILINE)
    when = "when it is called" if sleeps else "whenever the aircraft is near"
    return _WIFI.ok(f"joins {when}" + (f", as {address[1]}" if address else ""))
