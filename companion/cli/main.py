"""The `companion` command: picks a subcommand and imports only that one."""

from collections.abc import Sequence

from companion.cli.dispatch import dispatch

COMMANDS = {
    "run": "the onboard service",
    "init": "create the config, an aircraft file and the node keys",
    "doctor": "check an installation, and give the cure for each fault",
    "watchdog": "put the watchdog script on the autopilot",
    "release": "give the autopilot its own speed back",
    "report": "one HTML page for a flight",
    "replay": "check that a recorded flight gives the same commands again",
    "node": "offer a folder of files as a ground node",
    "provision": "write a ready folder for each node",
    "bench": "take data from nodes on the ground, with no autopilot",
    "keys": "make the keys that nodes share with the aircraft",
    "nodes": "list each node's last contact, the data collected and what it still holds",
    "export": "write collected data out as files",
    "ui": "the planning page: from a sheet of nodes to a mission, on a map",
    "plan": "speed and radio schedule along a route",
    "route": "show how a route file is read",
    "tour": "route through a field of nodes, with its schedule",
    "offload": "fixed-wing trajectory and offloading for edge computing",
    "hover": "hover points for wireless charging and edge computing",
    "aircraft": "make an aircraft file from mass, battery and hover current",
    "calibrate": "set the zero and gain of the current sensor",
    "campaign": "write the missions that measure the power curve",
    "fit": "fit the power curve to flight logs",
    "completion": "print the script that makes a shell complete these commands",
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch(
        "companion", "companion.cli.commands", COMMANDS, "companion plan examples/line.json", argv
    )
