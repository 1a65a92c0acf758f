"""dronekit as the operator: a MAVLink client that shares no code with the project.

It runs in a process of its own, because importing dronekit changes pymavlink's globals.
"""

import dataclasses
import json
import subprocess
import sys
import time

MISSION_START = 300
WALL_LIMIT_S = 150


def start_with_dronekit(url, items):
    """Upload `items` (item 0 is home), arm and start AUTO. Returns, disconnected, once it is in the air."""
    _run(url, {"mission": [dataclasses.asdict(item) for item in items]})


def set_mode_with_dronekit(url, mode):
    _run(url, {"mode": mode})


def _run(url, order):
    words = [sys.executable, "-P", __file__, url]
    done = subprocess.run(words, input=json.dumps(order), capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, f"dronekit failed:\n{done.stderr[-3000:]}"


def _repeat(action, done, what):
    deadline = time.monotonic() + WALL_LIMIT_S
    while not done():
        if time.monotonic() > deadline:
            raise TimeoutError(what)
        action()
        time.sleep(0.1)


def _operate(url, order):
    import dronekit

    vehicle = dronekit.connect(url, wait_ready=False, heartbeat_timeout=WALL_LIMIT_S, rate=2)
    try:
        if "mode" in order:
            _set_mode(vehicle, dronekit.VehicleMode(order["mode"]))
            return
        items = order["mission"]
        vehicle.wait_ready("parameters", "mode", "armed", timeout=WALL_LIMIT_S)
        _repeat(lambda: None, lambda: vehicle.is_armable, "not armable")
        speedup = vehicle.parameters["SIM_SPEEDUP"]
        vehicle.parameters["SIM_SPEEDUP"] = min(speedup, 5)  # an upload times out in simulated seconds
        commands = vehicle.commands
        commands.download()
        commands.wait_ready(timeout=WALL_LIMIT_S)
        commands.clear()
        for item in items[1:] if vehicle._wploader.count() else items:  # it keeps a home that it has read
            place = item["lat"], item["lon"], item["altitude_m"]
            commands.add(
                dronekit.Command(0, 0, 0, item["frame"], item["command"], 0, 1, *item["params"], *place)
            )
        commands.upload(timeout=WALL_LIMIT_S)
        _take_off(vehicle, dronekit.VehicleMode)
        vehicle.parameters["SIM_SPEEDUP"] = speedup
    finally:
        vehicle.close()


def _set_mode(vehicle, mode):
    _repeat(lambda: setattr(vehicle, "mode", mode), lambda: vehicle.mode.name == mode.name, "no mode")


def _take_off(vehicle, mode):
    copter = "DISARM_DELAY" in vehicle.parameters
    if copter:
        vehicle.parameters["DISARM_DELAY"] = 0  # a busy machine may pause between arming and starting
    _set_mode(vehicle, mode("GUIDED" if copter else "AUTO"))
    _repeat(lambda: setattr(vehicle, "armed", True), lambda: vehicle.armed, "not armed")
    start = vehicle.message_factory.command_long_encode(0, 0, MISSION_START, 0, 0, 0, 0, 0, 0, 0, 0)
    if copter:
        vehicle.send_mavlink(start)
    _repeat(lambda: None, lambda: (vehicle.location.global_relative_frame.alt or 0) > 1, "no take-off")


if __name__ == "__main__":
    _operate(sys.argv[1], json.load(sys.stdin))
