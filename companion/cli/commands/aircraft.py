"""`companion aircraft`: an aircraft file from what an operator knows."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import get_args

from companion.cli.common.exports import check_paths
from companion.cli.common.options import not_negative, positive, whole, with_battery_options
from companion.cli.common.output import EXIT_DONE, print_json, print_table, printable
from companion.errors import InputError
from companion.formats.aircraft import aircraft_document, read_aircraft, write_aircraft
from companion.formats.parameters import read_parameters, with_parameters
from companion.model.aircraft import Aircraft
from companion.model.battery import Chemistry, capacity_wh
from companion.model.plausible import source_caveat, unit_warnings
from companion.power.estimate import estimate_aircraft
from companion.power.logs.read import read_log
from companion.power.logs.track import ReadOptions
from companion.schedule import check_aircraft

EXAMPLE = "companion aircraft --mass-kg 2.4 --cells 6 --mah 10000 --hover-a 18 --out aircraft.json"
_LINKS = ("tcp:", "udp:", "udpin:", "udpout:")
_LOGS = (".bin", ".log", ".tlog")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, nargs="?", metavar="FILE", help="an aircraft file to show, or to start from")
    add("--mass-kg", type=positive, metavar="KG", help="at take-off, with its battery and without payload")
    add("--cells", type=_cells, metavar="N", help="in series: 6 for a 6S pack")
    add("--mah", type=positive, metavar="MAH", help="of the pack, or of all packs in parallel")
    add("--chemistry", type=str.lower, choices=get_args(Chemistry), help="default lipo")
    add("--hover-a", type=positive, metavar="A", help="the current in a hover")
    add("--endurance-min", type=positive, metavar="MIN", help="from full to empty, in place of a current")
    add("--cruise-mps", type=positive, metavar="M/S", help="a plane's cruising airspeed")
    add("--cruise-a", type=positive, metavar="A", help="a plane's current at that speed")
    add("--max-speed-mps", type=positive, metavar="M/S", help="default: the autopilot's own speed")
    add("--battery-wh", type=positive, metavar="WH", help="in place of what cells and mAh make")
    add("--reserve", type=not_negative, metavar="PERCENT", help="of the battery, to land with (default 20)")
    add("--params", metavar="FILE|URL", help="ArduPilot's parameters: a .param file, a log, or its address")
    add("--baud", type=whole, default=921600, metavar="N", help="for a serial --params (default %(default)s)")
    add("--out", type=Path, metavar="FILE", help="write the aircraft file")


def run(args: argparse.Namespace) -> int:
    check_paths([args.out] if args.out else [], [".json"])
    aircraft = _changed(read_aircraft(args.file), args) if args.file else _estimated(args)
    if args.params:
        aircraft = with_parameters(aircraft, _parameters(args.params, args.baud), args.params)
    aircraft = replace(aircraft, max_speed_mps=args.max_speed_mps or aircraft.max_speed_mps)
    aircraft = with_battery_options(aircraft, args)
    check_aircraft(aircraft)
    warnings = unit_warnings(aircraft)
    if args.out:
        _refuse_to_lose_a_fit(args.out, aircraft)
        write_aircraft(args.out, aircraft)
    if args.json:
        document = {**aircraft_document(aircraft), "battery_wh": aircraft.battery_wh, "warnings": warnings}
        print_json({**document, "written": [str(args.out)] if args.out else []})
    else:
        _show(aircraft, warnings, args.out)
    return EXIT_DONE


def _cells(text: str) -> int:
    cells = whole(text.rstrip("sS"))
    if not 1 <= cells <= 200:
        raise argparse.ArgumentTypeError(f"{text} is no number of cells; write 6 for a 6S pack")
    return cells


def _estimated(args: argparse.Namespace) -> Aircraft:
    power = "--cruise-a or --endurance-min" if args.cruise_mps else "--hover-a or --endurance-min"
    needed = {
        "--mass-kg": args.mass_kg,
        "--cells": args.cells,
        "--mah": args.mah,
        power: args.endurance_min or args.cruise_a or args.hover_a,
    }
    if missing := [option for option, value in needed.items() if value is None]:
        raise InputError(f"give {', '.join(missing)}; or name an aircraft file to start from")
    return estimate_aircraft(
        args.mass_kg,
        args.cells,
        args.mah,
        hover_a=args.hover_a,
        endurance_min=args.endurance_min,
        cruise_a=args.cruise_a,
        cruise_mps=args.cruise_mps,
        chemistry=args.chemistry or "lipo",
    )


def _changed(aircraft: Aircraft, args: argparse.Namespace) -> Aircraft:
    if args.hover_a or args.endurance_min or args.cruise_a or args.cruise_mps:
        raise InputError(f"{args.file} has a curve already; to estimate another, leave the file out")
    aircraft = replace(
        aircraft,
        mass_kg=args.mass_kg or aircraft.mass_kg,
        battery_cells=args.cells or aircraft.battery_cells,
        battery_mah=args.mah or aircraft.battery_mah,
        battery_chemistry=args.chemistry or aircraft.battery_chemistry,
    )
    if args.mah and not aircraft.battery_cells:
        raise InputError("--mah needs --cells, the number of cells in series")
    if aircraft.battery_cells and aircraft.battery_mah and (args.cells or args.mah or args.chemistry):
        battery_wh = capacity_wh(aircraft.battery_cells, aircraft.battery_mah, aircraft.battery_chemistry)
        return replace(aircraft, battery_wh=battery_wh)
    return aircraft


def _parameters(source: str, baud: int) -> dict[str, float]:
    path = Path(source)
    if source.lower().startswith(_LINKS) or path.is_char_device():
        from companion.power.live_parameters import read_live_parameters  # pymavlink is slow to import

        return read_live_parameters(source, baud)
    if path.suffix.lower() in _LOGS:
        if parameters := read_log(path, ReadOptions()).parameters:
            return parameters
        raise InputError(f"{path}: the log holds no parameters; give a .bin, or a .param file")
    return read_parameters(path)


def _refuse_to_lose_a_fit(path: Path, aircraft: Aircraft) -> None:
    if not path.exists():
        return
    try:
        old = read_aircraft(path)
    except InputError:
        raise InputError(f"{path}: exists, and is no aircraft file; give --out another name") from None
    if old.source == "fit" and aircraft.source != "fit":
        raise InputError(
            f"{path}: holds a curve fitted to logs, which is better than this one. To change its other "
            f"keys, start from it: companion aircraft {path} ... --out {path}"
        )


def _show(aircraft: Aircraft, warnings: list[str], written: Path | None) -> None:
    low_mps = max(aircraft.min_speed_mps, 0.1) if aircraft.fixed_wing else 0.0
    least_mps = aircraft.power.min_power_speed_mps(low_mps, aircraft.max_speed_mps)
    staying_w = aircraft.power.watts(least_mps if aircraft.fixed_wing else 0.0)
    best_mps = aircraft.best_range_speed_mps
    wh_per_km = aircraft.power.watts(best_mps) / best_mps / 3.6
    rows = [
        ["Speeds", f"{aircraft.min_speed_mps:g} to {aircraft.max_speed_mps:g} m/s"],
        ["Best range", f"{wh_per_km:.1f} Wh/km at {best_mps:.1f} m/s"],
    ]
    if aircraft.battery_wh:
        usable_wh = aircraft.battery_wh * (1 - aircraft.reserve_fraction)
        reach = f"{60 * usable_wh / staying_w:.0f} min or {usable_wh / wh_per_km:.1f} km"
        reserve = f"a reserve of {aircraft.reserve_fraction:.0%}"
        rows.append(["Battery", f"{aircraft.battery_wh:.4g} Wh: about {reach}, keeping {reserve}"])
    if caveat := source_caveat(aircraft):
        rows.append(["Curve", f"This {caveat}"])
    print_table(["Least power" if aircraft.fixed_wing else "Hover", f"{staying_w:.0f} W"], rows)
    for warning in warnings:
        print(f"Warning: {warning}")
    print(printable(f"Wrote {written}") if written else "Nothing was written; --out FILE saves it")
