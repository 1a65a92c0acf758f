"""The service's config file, and the files that it names."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, structs

from companion.collect.wire import check_id
from companion.control.settings import ControlSettings, Policy, Tracking
from companion.errors import InputError
from companion.formats.aircraft import read_aircraft
from companion.formats.files import read_text
from companion.formats.schema import Finite, NotNegative, Positive, Section, convert, read_toml
from companion.model.aircraft import Wind
from companion.power.settings import SensorSection
from companion.schedule.validate import check_aircraft
from companion.wake.settings import ControlRadioSection
from hw.autopilot.settings import LinkSettings
from hw.mqtt import BrokerSettings

CONFIG_VERSION = 2
INSTALLED_CONFIG = Path("/etc/uav-companion/companion.toml")
# In the state folder.
STORE_NAME = "data.sqlite"
LOCK_NAME = "lock"
_Port = Annotated[int, Meta(ge=1, le=65535)]
_Path = Annotated[str, Meta(pattern=r"\A[^\x00]*\Z")]
_MAX_SECRET_BYTES = 4096


class AutopilotSection(Section, frozen=True):
    """The `[autopilot]` table."""

    url: str
    baud: int = 921600
    system_id: int | None = None
    signing_key_file: _Path | None = None
    timeout_s: Positive = 3.0


class BrokerSection(Section, frozen=True):
    """The `[broker]` table."""

    host: str = "127.0.0.1"
    port: _Port = 1883
    username: str | None = None
    password_file: _Path | None = None
    tls: bool = False
    ca_file: _Path | None = None
    cert_file: _Path | None = None
    key_file: _Path | None = None


class NodesSection(Section, frozen=True):
    """The `[nodes]` table."""

    keys_file: _Path | None = None
    allow_without_keys: bool = False
    preload: _Path | None = None
    radius_m: Positive | None = None
    bytes: Annotated[int, Meta(ge=0)] | None = None
    rate_bytes_per_s: Positive | None = None


class ControlSection(Section, frozen=True):
    """The `[control]` table."""

    advisory: bool = ControlSettings.advisory
    policy: Policy = ControlSettings.policy
    tracking: Tracking = ControlSettings.tracking
    allow_pause: bool = ControlSettings.allow_pause
    exceed_autopilot_speed: bool | None = None  # None: as the config's version has it
    accept_no_watchdog: bool = False
    notice_m: NotNegative = ControlSettings.notice_m
    shortest_range_m: NotNegative = ControlSettings.shortest_range_m
    margin_m: Annotated[float, Meta(ge=0, le=50)] = ControlSettings.margin_m
    node_limit_s: Positive = ControlSettings.node_limit_s
    flight_limit_s: Positive = ControlSettings.flight_limit_s
    silence_s: Annotated[float, Meta(ge=3, le=600)] = ControlSettings.silence_s
    fade_s: Annotated[float, Meta(ge=3, le=600)] | None = None
    wind_mps: Annotated[float, Meta(ge=0, le=50)] = 0.0
    wind_from_deg: Finite = 0.0


class JobsSection(Section, frozen=True):
    """The `[jobs]` table."""

    handler: str | None = None
    limit_s: Annotated[float, Meta(gt=0, le=86_400)] = 10.0


class StatusSection(Section, frozen=True):
    """The `[status]` table."""

    page: bool = True
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8780  # 0: any free port


class StorageSection(Section, frozen=True):
    """The `[storage]` table."""

    flights_mb: Positive = 2000.0
    data_mb: Positive = 4000.0


class ConfigFile(Section, frozen=True):
    """companion.toml as it is written. docs/config.md explains each key."""

    autopilot: AutopilotSection
    aircraft: _Path
    state_dir: _Path
    version: Literal[1, 2] = 1
    name: str = "aircraft"
    broker: BrokerSection = BrokerSection()
    nodes: NodesSection = NodesSection()
    control: ControlSection = ControlSection()
    jobs: JobsSection = JobsSection()
    power: SensorSection = SensorSection()
    status: StatusSection = StatusSection()
    storage: StorageSection = StorageSection()
    control_radio: ControlRadioSection | None = None


@dataclass(frozen=True)
class Config:
    """Each named file is read only when asked for, so that `release` works while another is broken."""

    path: Path
    file: ConfigFile

    def resolve(self, name: str) -> Path:
        """A path in the config counts from the config's own folder."""
        return self.path.parent / os.path.expanduser(name)  # Path's own raises for an unknown user

    @property
    def state_dir(self) -> Path:
        return self.resolve(self.file.state_dir)

    @property
    def store_path(self) -> Path:
        return self.state_dir / STORE_NAME

    @property
    def flights_dir(self) -> Path:
        return self.state_dir / "flights"

    @property
    def memory_path(self) -> Path:
        return self.state_dir / "override.json"

    @property
    def exceeds_autopilot_speed(self) -> bool:
        """Version 1 had no such key and flew at the cheapest speed, so its configs still do."""
        chosen = self.file.control.exceed_autopilot_speed
        return self.file.version == 1 if chosen is None else chosen

    @property
    def input_paths(self) -> list[Path]:
        """The config, and each file that it names."""
        file = self.file
        broker = self.file.broker
        names = [file.aircraft, file.nodes.keys_file, file.nodes.preload, file.autopilot.signing_key_file]
        names += [broker.password_file, broker.ca_file, broker.cert_file, broker.key_file]
        names += [file.control_radio.key_file] if file.control_radio else []
        return [self.path, *(self.resolve(name) for name in names if name)]

    def link_settings(self) -> LinkSettings:
        section = self.file.autopilot
        key = None
        if section.signing_key_file:
            secret = self._secret(section.signing_key_file)
            # Ground stations make the key from a passphrase in this way.
            is_hex = re.fullmatch(r"[0-9a-fA-F]{64}", secret)
            key = bytes.fromhex(secret) if is_hex else hashlib.sha256(secret.encode()).digest()
        try:
            return LinkSettings(section.url, section.baud, key, section.system_id, section.timeout_s)
        except ValueError as error:
            raise InputError(f"{self.path}: autopilot: {error}") from None

    def broker_settings(self) -> BrokerSettings:
        section = self.file.broker
        password = self._secret(section.password_file) if section.password_file else None
        files = [
            name and self.resolve(name) for name in (section.ca_file, section.cert_file, section.key_file)
        ]
        return BrokerSettings(section.host, section.port, section.username, password, section.tls, *files)

    def control_settings(self) -> ControlSettings:
        path = self.resolve(self.file.aircraft)
        aircraft = read_aircraft(path)
        try:
            check_aircraft(aircraft)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        choices = structs.asdict(self.file.control)
        wind = Wind(choices.pop("wind_mps"), choices.pop("wind_from_deg"))
        choices["exceed_autopilot_speed"] = self.exceeds_autopilot_speed
        del choices["accept_no_watchdog"]  # only the doctor reads it
        return ControlSettings(aircraft, wind, **choices)

    def _secret(self, name: str) -> str:
        path = self.resolve(name)
        if secret := read_text(path, _MAX_SECRET_BYTES).strip():
            return secret
        raise InputError(f"{path}: the file is empty; write the secret in it")


def read_config(path: Path) -> Config:
    data = read_toml(path)
    version = data.get("version")
    if isinstance(version, int) and version > CONFIG_VERSION:
        raise InputError(
            f"{path}: config version {version} is newer than this program; upgrade uav-companion"
        )
    file = convert(data, ConfigFile, str(path))
    if bool(file.nodes.keys_file) == file.nodes.allow_without_keys:
        raise InputError(
            f"{path}: nodes: set either keys_file (see `companion keys`), or allow_without_keys = true "
            "to believe any node"
        )
    try:
        check_id(file.name)
    except InputError as error:
        raise InputError(f"{path}: name: {error}") from None
    return Config(path.absolute(), file)
