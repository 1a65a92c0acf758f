"""`companion-sitl fly`: the real service, over real sockets, against a simulated aircraft and nodes."""

import argparse
import asyncio
import contextlib
import json
import shutil
import signal
import sys
import tempfile
import webbrowser
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

from tqdm import tqdm

from companion.cli.common.options import wind_option
from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, printable
from companion.control.settings import Policy, Tracking
from companion.errors import InputError
from companion.formats.files import write_whole
from companion.formats.link_memory import LINKS_NAME
from companion.formats.mission_files import read_mission
from companion.formats.record import RECORD_NAME, TLOG_NAME
from companion.formats.scenario import read_scenario
from companion.model.aircraft import Wind
from companion.model.mission import flown_route
from companion.model.reach import node_on_route
from companion.model.scenario import Scenario
from companion.power.logfile import POWER_LOG_NAME
from companion.report.flight import REPORT_NAME, review_flight, write_report
from companion.schedule.validate import check_number, check_scenario
from companion.service.config import STORE_NAME
from companion.service.service import Service
from sitl.commands.sleep_options import add_sleep_arguments, awake_line, sleep_option
from sitl.flight.options import FlightOptions
from sitl.flight.result import FlightResult
from sitl.flight.run import fly
from sitl.flight.stage import Stage
from sitl.flight.world import lay_out
from sitl.i2c.rig import SENSORS
from sitl.interface import SimulationError
from sitl.network.namespaces import on_the_aircraft

EXAMPLE = "companion-sitl fly examples/line.json --ardupilot ./arducopter --out out/line"
DEMO = (
    Path(__file__).parents[1] / "example" / "demo.json"
)  # the orchard, with links that differ from their claims
_DEMO_RADIO = {"associate_s": 1.0, "fade_every_s": 60.0}
_RESULT_NAME = "result.json"
_RADIO_NUMBERS = {  # the field of FlightOptions, its least and greatest value, and the help
    "--loss": ("loss", 0, 1, "radio messages lost each way, 0 to 1"),
    "--delay": ("delay_s", 0, 10, "radio delay each way"),
    "--rate-share": ("rate_share", 0.01, 100, "nodes' true rate over what they claim"),
    "--range-share": ("range_share", 0.01, 100, "nodes' true range over what they claim"),
    "--associate": ("associate_s", 0, 600, "from coming within reach to having a connection"),
    "--fade-every": ("fade_every_s", 1, 1e9, "mean time between fades (default: none)"),
    "--fade": ("fade_s", 0, 600, "median length of a fade (default: 2)"),
    "--queue": ("queue_s", 0, 600, "air time that a node's connection takes ahead (default: 0.3)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", nargs="?", type=Path, metavar="SCENARIO", help="default: the orchard example")
    add(
        "--ardupilot",
        type=Path,
        metavar="BINARY",
        help="real ArduPilot SITL, in place of the built-in autopilot",
    )
    add(
        "--speedup",
        type=float,
        metavar="N",
        help="at most this many times real time (default: 50; 5 with --page)",
    )
    add("--out", type=Path, metavar="DIR", help="keep the flight's record, its report and the data here")
    add("--mission", type=Path, metavar="FILE", help="fly this mission file in place of the scenario's route")
    add("--page", action="store_true", help="serve the status page, and print its address")
    add("--open", action="store_true", help="the same, and open it in a browser")
    _add_radio_arguments(parser)
    add_sleep_arguments(parser)
    add = parser.add_argument_group("the world").add_argument
    add("--wind", metavar="M/S@DEG", help="in place of the scenario's: speed and where from, as in 5@270")
    add(
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an autopilot parameter; may repeat",
    )
    add("--quadplane", action="store_true", help="a fixed wing on real ArduPlane has lift motors")
    add("--script", type=Path, action="append", default=[], metavar="FILE", help="a Lua script; may repeat")
    add(
        "--watchdog",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="real ArduPilot carries the watchdog script, unless it is too old for it",
    )
    add("--sensor", choices=SENSORS, default="autopilot", help="what measures the current")
    add("--mosquitto", action="store_true", help="start a real Mosquitto, in place of the embedded broker")
    add("--seed", type=int, default=0)
    add = parser.add_argument_group("the service").add_argument
    add("--policy", choices=get_args(Policy), default="default", help="the online scheduler")
    add(
        "--tracking", choices=get_args(Tracking), default="look-ahead", help="how a schedule becomes commands"
    )
    add("--advisory", action="store_true", help="plan and record, but command nothing")
    add("--preload", action="store_true", help="tell it of the nodes before it hears them")
    add("--remember", type=Path, metavar="DIR", help="start with what it learnt in the flight kept there")


def _add_radio_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the radio")
    for flag, (field, _, _, explanation) in _RADIO_NUMBERS.items():
        metavar = "SECONDS" if field.endswith("_s") else "SHARE"
        group.add_argument(flag, dest=field, type=float, metavar=metavar, help=explanation)
    group.add_argument(
        "--real-tcp", action="store_true", help="real node processes, in real time; needs root"
    )
    group.add_argument("--trace", type=Path, metavar="CSV", help="replay a measured link at every node")


def run(args: argparse.Namespace) -> int:
    scenario = _scenario(args)
    options = _options(args)
    world = lay_out(scenario, options)
    if args.out:
        _check_out(args.out)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up, as after Ctrl-C
    bar = tqdm(total=round(scenario.length_m), unit="m", disable=None, leave=False)
    told: set[str] = set()

    def watch(stage: Stage, service: Service) -> None:
        served = sum(node.acknowledged_s is not None for node in stage.nodes)
        bar.set_description_str(f"{served} of {len(stage.nodes)} nodes", refresh=False)
        bar.update(round(min(stage.meter.flown_m, scenario.length_m)) - bar.n)
        news = [f"Flying {stage.aircraft.name}", service.page_url and f"Status page: {service.page_url}"]
        quarters = int(4 * stage.meter.flown_m / scenario.length_m)
        news += [f"{25 * quarters} % of the route"] if bar.disable and 0 < quarters < 4 else []
        for line in news:
            if line and line not in told:
                told.add(line)
                tqdm.write(line, sys.stderr)
                if args.open and line.startswith("Status") and service.page_url:
                    webbrowser.open(service.page_url)

    network = on_the_aircraft() if options.real_tcp else contextlib.nullcontext()
    with network, tempfile.TemporaryDirectory(prefix="companion-sitl-") as folder, bar:
        try:
            result = asyncio.run(fly(world, options, Path(folder), watch))
        except SimulationError as error:
            raise InputError(str(error)) from None
        result = _keep(result, Path(folder), args.out) if args.out else replace(result, flight="")
    if args.json:
        print_json(asdict(result))
    else:
        print("\n".join(map(printable, _summary(result))))
    return EXIT_PARTLY_DONE if result.unserved else EXIT_DONE


def _scenario(args: argparse.Namespace) -> Scenario:
    wind = wind_option(args, Wind())  # first, or the 270 of `--wind 5 270` is blamed as a missing scenario
    scenario = read_scenario(args.scenario or DEMO)
    if args.mission:
        mission = read_mission(args.mission)
        route = flown_route(mission)
        nodes = [
            node_on_route(route, scenario.reports[n.id]) if n.id in scenario.reports else n
            for n in scenario.nodes
        ]
        scenario = replace(
            scenario, mission=mission, route=route, length_m=route.length_m, nodes=nodes, unreached={}
        )
        if not args.scenario:  # only the example's aircraft, with a battery for any mission
            scenario = replace(
                scenario, nodes=[], reports={}, aircraft=replace(scenario.aircraft, battery_wh=None)
            )
    if args.wind is not None:
        scenario = replace(scenario, wind=wind)
    check_scenario(scenario)
    return scenario


def _options(args: argparse.Namespace) -> FlightOptions:
    radio: dict[str, Any] = {} if args.scenario else dict(_DEMO_RADIO)
    for flag, (field, least, greatest, _) in _RADIO_NUMBERS.items():
        if (value := getattr(args, field)) is not None:
            check_number(flag, value, least, greatest)
            radio[field] = value
    if "fade_s" in radio and "fade_every_s" not in radio:
        raise InputError("--fade is only the length of a fade; give --fade-every too")
    if args.remember and not any((args.remember / name).is_file() for name in (LINKS_NAME, _RESULT_NAME)):
        raise InputError(f"--remember {args.remember}: no flight is kept there; give an earlier --out folder")
    parameters = {}
    for setting in args.param:
        name, _, number = setting.partition("=")
        try:
            parameters[name.upper()] = float(number)
        except ValueError:
            raise InputError(f"--param {setting}: write it as NAME=NUMBER, such as ANGLE_MAX=3000") from None
    page = args.page or args.open
    if args.real_tcp and (page or args.speedup not in (None, 1)):
        raise InputError(
            "--real-tcp flies in real time, in a closed network; drop --page, --open and --speedup"
        )
    config: dict[str, dict[str, Any]] = {
        "control": {"policy": args.policy, "tracking": args.tracking, "advisory": args.advisory},
        "status": {"page": page},
    }
    return FlightOptions(
        ardupilot=args.ardupilot,
        speedup=args.speedup if args.speedup is not None else 5.0 if page else FlightOptions.speedup,
        parameters=parameters,
        config=config,
        preload=args.preload,
        mosquitto=args.mosquitto,
        sensor=args.sensor,
        seed=args.seed,
        watchdog=args.watchdog,
        scripts=args.script,
        quadplane=args.quadplane,
        trace=args.trace,
        real_tcp=args.real_tcp,
        remember=args.remember,
        sleep=sleep_option(args),
        **radio,
    )


def _check_out(out: Path) -> None:
    """An earlier simulation may be replaced. A real flight's record or store may not."""
    out.mkdir(parents=True, exist_ok=True)
    taken = [name for name in (TLOG_NAME, RECORD_NAME, POWER_LOG_NAME, STORE_NAME) if (out / name).exists()]
    if taken and not (out / _RESULT_NAME).exists():
        raise InputError(f"{out}: holds a {taken[0]} that no simulation wrote; give another folder")


def _keep(result: FlightResult, folder: Path, out: Path) -> FlightResult:
    kept = replace(result, flight=str(out))
    write_whole(out / _RESULT_NAME, json.dumps(asdict(kept), indent=2) + "\n")
    for path in (*Path(result.flight).iterdir(), folder / "state" / STORE_NAME):
        shutil.copy(path, out)
    (out / LINKS_NAME).unlink(missing_ok=True)  # an earlier simulation's
    if (folder / "state" / LINKS_NAME).exists():
        shutil.copy(folder / "state" / LINKS_NAME, out)
    write_report(review_flight(out), out / REPORT_NAME)
    return kept


def _summary(result: FlightResult) -> list[str]:
    battery_wh = result.battery_energy_j / 3600
    lines = [
        f"Autopilot: {result.autopilot}",
        f"Nodes: {result.nodes_complete} of {result.nodes_total} stored byte for byte",
        *(f"  {miss['node']}: {miss['reason']}" for miss in result.unserved),
        f"Flight: {result.duration_s:.0f} s, {result.speed_commands} speed commands, {result.pauses} pauses",
        f"Energy: {result.energy_j / 3600:.1f} Wh by the power curve; the battery gave {battery_wh:.1f} Wh",
    ]
    for name, other_j, how in (
        ("the ideal", result.ideal_energy_j, "on paper"),
        ("stopping at every node", result.stop_and_hover_energy_j, "predicted"),
    ):
        if other_j:
            lines.append(f"  {result.energy_j / other_j:.3f} × {name} ({other_j / 3600:.1f} Wh {how})")
    if result.bytes_sent:
        lines.append(
            f"Sent: {sum(result.bytes_sent.values())} bytes on the air, for {result.bytes_total} in files"
        )
    if result.awake:
        lines.append(awake_line(result.awake))
    kept = [f"Record: {result.flight}", f"Report: {Path(result.flight) / REPORT_NAME}"]
    return [*lines, *kept] if result.flight else lines
