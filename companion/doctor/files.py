"""Checks the files that the config names."""

from collections.abc import Sequence
from pathlib import Path

from companion.collect.jobs import JobRunner
from companion.collect.keys import read_keys
from companion.doctor.account import INSTALLED_USER, Account
from companion.doctor.finding import Check, Finding, shell
from companion.errors import InputError
from companion.model.aircraft import Aircraft
from companion.model.node import NodeReport
from companion.service.config import Config
from companion.service.template import STARTER_AIRCRAFT
from hw.autopilot.state import Vehicle

AIRCRAFT = Check("aircraft file")
_CONFIG = Check("config")
_KEYS = Check("keys")
_HANDLER = Check("job handler")
_HIDDEN_FROM_UNIT = ("/home", "/root", "/tmp", "/var/tmp")


def check_config(config: Config, account: Account) -> Finding:
    for path in filter(Path.exists, config.input_paths):
        if account.name == INSTALLED_USER and any(map(path.resolve().is_relative_to, _HIDDEN_FROM_UNIT)):
            return _CONFIG.fail(f"the service's unit hides {path} from it", "move it to /etc/uav-companion")
        if not account.may("r", path):
            cure = f"run: sudo chgrp {account.gid} {shell(path)} && sudo chmod g+r {shell(path)}"
            return _CONFIG.fail(f"the user {account.name} may not read {path}", cure)
    mode = "advisory mode: it commands nothing" if config.file.control.advisory else "it commands the speed"
    return _CONFIG.ok(f"{config.path}; {mode}")


def check_aircraft(aircraft: Aircraft, path: Path, vehicle: Vehicle | None) -> Finding:
    if vehicle and vehicle.fixed_wing and not aircraft.fixed_wing:
        cure = "describe this plane in it, with min_speed_mps; `companion fit` can"
        return AIRCRAFT.fail(
            f"{path} describes an aircraft that hovers, but this is {vehicle.firmware}", cure
        )
    if vehicle and not vehicle.fixed_wing and aircraft.fixed_wing:
        cure = "describe this copter in it, with min_speed_mps 0"
        return AIRCRAFT.warn(
            f"{path} describes an aircraft that cannot hover; this is {vehicle.firmware}", cure
        )
    if aircraft.power == STARTER_AIRCRAFT.power:
        cure = "measure your own with `companion campaign` and `companion fit`"
        return AIRCRAFT.warn(f"{path} still has the example's power curve", cure)
    return AIRCRAFT.ok(f"{path}; best range at {aircraft.best_range_speed_mps:.1f} m/s")


def check_keys(config: Config, expected: Sequence[NodeReport]) -> Finding:
    if not config.file.nodes.keys_file:
        cure = "set keys_file under [nodes] in place of allow_without_keys, and run: companion keys"
        return _KEYS.warn("there are none, so anyone on the network can pose as a node", cure)
    path = config.resolve(config.file.nodes.keys_file)
    add = f"run: companion keys {shell(path)} NODE --out NODE.json, and restart the service"
    if not path.exists():
        return _KEYS.fail(f"{path} does not exist", add)
    try:
        keys = read_keys(path)
    except InputError as error:
        return _KEYS.fail_with(error, "correct it, or restore a copy")
    if not keys:
        return _KEYS.fail(f"{path} has no key, so no node would be heard", add)
    if keyless := [node.id for node in expected if node.id not in keys]:
        return _KEYS.fail(f"{len(keyless)} of the preloaded nodes have no key, such as {keyless[0]}", add)
    if path.stat().st_mode & 0o007:
        return _KEYS.warn(f"{path} is open to every user", f"run: chmod o= {shell(path)}")
    if len(set(keys.values())) < len(keys):
        return _KEYS.warn("nodes share a key, so one can pose as another", f"remove their lines, then {add}")
    return _KEYS.ok(f"{len(keys)} in {path}")


async def check_handler(config: Config, handler: str) -> Finding:
    runner = JobRunner(handler, config.store_path, config.file.jobs.limit_s, lambda *_: None)
    try:
        await runner.start()
    except InputError as error:
        return _HANDLER.fail_with(error, "correct handler under [jobs]")
    finally:
        await runner.stop()
    return _HANDLER.ok(f"{handler} loads")
