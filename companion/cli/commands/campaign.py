"""`companion campaign`: writes the measuring missions, and says which speeds still need data."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from companion.cli.common.conditions import within
from companion.cli.common.log_options import add_log_options, read_logs
from companion.cli.common.output import EXIT_DONE, print_json, print_table, printable
from companion.errors import InputError
from companion.formats.aircraft import read_aircraft
from companion.formats.mission_files import write_mission
from companion.formats.positions import check_position, parse_pair
from companion.model.aircraft import Aircraft
from companion.model.power import PolynomialPower
from companion.power.campaign import (
    MIN_MEASURE_S,
    SPEED_MATCH_MPS,
    Battery,
    Design,
    Run,
    plan_sorties,
    runs_flown,
    sortie_mission,
)
from companion.power.legs import Leg

EXAMPLE = "companion campaign --home 47.3977,8.5456 --battery-wh 148 --power-w 400 --out campaign"
_SORTIE_FILE = re.compile(r"sortie-\d+\.(waypoints|plan)")
_DEFAULT_MINUTES = 12.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-[\d.]")  # or a southern --home passes for an option
    add = parser.add_argument
    usual = Design()
    add("logs", nargs="*", type=Path, metavar="LOG", help="logs so far; only what they lack is planned")
    add("--home", metavar="LAT,LON", help="the take-off point; needed to write missions")
    add("--out", type=Path, default=Path("campaign"), metavar="DIR", help="default: campaign")
    add("--force", action="store_true", help="replace the sorties already in DIR")
    add("--speeds", metavar="V,V,...", help="m/s; default 0,3,6,9,12,15,18")
    add("--repeats", type=int, default=usual.repeats, help="runs out and back at each speed; default 10")
    add("--headings", metavar="DEG[,DEG]", help="of the lines from home; default 0,90")
    add("--max-leg-m", type=within(10, 20_000), default=usual.max_leg_m, help="default 1000")
    add("--measure-s", type=within(MIN_MEASURE_S, 600), default=usual.measure_s, help="on a leg; default 30")
    add("--height-m", type=within(5, 1000), default=usual.height_m, help="above home; default 30")
    add("--accel-mps2", type=within(0.1, 10), default=usual.accel_mps2, help="WPNAV_ACCEL; default 2.5")
    add("--fixed-wing", action="store_true", help="airspeeds, room to turn, and no hover")
    add("--seed", type=int, default=usual.seed, help="of the shuffle")
    add("--minutes", type=within(1, 1e4), help="longest sortie, if the battery is not given; default 12")
    add("--battery-wh", type=within(1, 1e6), help="of which 20 %% is kept in reserve")
    add("--power-w", type=within(1, 1e6), help="a high guess of the power in flight")
    add("--aircraft", type=Path, metavar="FILE", help="an aircraft file, for its curve and battery")
    add_log_options(parser)


def run(args: argparse.Namespace) -> int:
    if not args.home and not args.logs:
        raise InputError("give the take-off point, as in --home 47.3977,8.5456")
    design = _design(args)
    flown = dict.fromkeys(design.speeds_mps, 0)
    warnings = []
    if args.logs:
        survey = read_logs(args.logs, args, design.fixed_wing)
        if survey.fixed_wing and not design.fixed_wing:
            raise InputError("these logs are from a fixed wing; add --fixed-wing and --speeds")
        flown = runs_flown(design, survey.legs)
        warnings = [*survey.skipped.values(), *survey.warnings]
        warnings += _never_reached(design, survey.legs)
    needed = {speed_mps: max(0, design.repeats - count) for speed_mps, count in flown.items()}
    sorties = []
    if args.home:
        planned = plan_sorties(design, _battery(args, design, warnings), needed)
        sorties = _write(args, design, planned)
    speeds = [
        {"speed_mps": v, "leg_m": round(design.leg_m(v)), "runs_flown": flown[v], "runs_needed": needed[v]}
        for v in design.speeds_mps
    ]
    document = {"speeds": speeds, "sorties": sorties, "warnings": warnings}
    if args.json:
        print_json(document)
    else:
        _print(document, design)
    return EXIT_DONE


def _never_reached(design: Design, legs: Sequence[Leg]) -> list[str]:
    """Or an aircraft that is too slow for the campaign would be sent up again and again."""
    fastest_mps = max(leg.flown_mps for leg in legs)
    if fastest_mps >= max(design.speeds_mps) - SPEED_MATCH_MPS:
        return []
    return [
        f"no log is faster than {fastest_mps:.1f} m/s; if more was asked for, the aircraft cannot reach it, "
        "so leave those speeds out of --speeds"
    ]


def _numbers(option: str, text: str, low: float, high: float) -> list[float]:
    try:
        values = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if not 0 < len(values) <= 50 or not all(low <= value <= high for value in values):
        raise InputError(f"{option} {text}: write up to 50 numbers from {low:g} to {high:g}, between commas")
    return values


def _home(text: str) -> tuple[float, float]:
    lat, lon = parse_pair(text, "--home", "47.3977,8.5456")
    check_position(lat, lon, "--home")
    if abs(lat) > 89 or lat == lon == 0:  # an autopilot reads 0,0 as "here"
        raise InputError(f"--home {text}: no mission can start there; give the real take-off point")
    return lat, lon


def _design(args: argparse.Namespace) -> Design:
    speeds_mps = _numbers("--speeds", args.speeds, 0, 100) if args.speeds else Design.speeds_mps
    if args.fixed_wing and min(speeds_mps) < 5:
        raise InputError(
            "a fixed wing cannot fly that slowly; give --speeds from AIRSPEED_MIN to AIRSPEED_MAX"
        )
    if any(0 < speed_mps < 1 for speed_mps in speeds_mps):
        raise InputError("--speeds: a speed below 1 m/s cannot be told from a hover; use 0")
    if not 1 <= args.repeats <= 100:
        raise InputError(f"--repeats {args.repeats}: choose from 1 to 100")
    return Design(
        speeds_mps=tuple(sorted(set(speeds_mps))),
        repeats=args.repeats,
        max_leg_m=args.max_leg_m,
        measure_s=args.measure_s,
        headings_deg=tuple(
            _numbers("--headings", args.headings, -360, 360) if args.headings else Design.headings_deg
        ),
        height_m=args.height_m,
        accel_mps2=args.accel_mps2,
        fixed_wing=args.fixed_wing,
        seed=args.seed,
    )


def _battery(args: argparse.Namespace, design: Design, warnings: list[str]) -> Battery:
    aircraft = read_aircraft(args.aircraft) if args.aircraft else None
    battery_wh = args.battery_wh or (aircraft and aircraft.battery_wh)
    power = PolynomialPower((args.power_w,)) if args.power_w else aircraft.power if aircraft else None
    if aircraft and aircraft.fixed_wing and not design.fixed_wing:
        raise InputError(
            f"{args.aircraft}: this aircraft cannot hover; for a plane add --fixed-wing and --speeds, and "
            "for a copter give --battery-wh and --power-w in its place"
        )
    if args.minutes and (battery_wh or power):
        raise InputError("give either --minutes, or the battery and the power, not both")
    if not battery_wh and not power:
        if not args.minutes:
            warnings.append(f"no battery was given, so sorties last up to {_DEFAULT_MINUTES:g} minutes")
        return Battery(PolynomialPower((1.0,)), 60 * (args.minutes or _DEFAULT_MINUTES))
    if not battery_wh or not power:
        raise InputError("sorties are sized from --battery-wh and --power-w (or --aircraft); give both")
    known_mps = (aircraft.speed_range_mps or (0, aircraft.max_speed_mps))[1] if aircraft else math.inf
    if not args.power_w and max(design.speeds_mps) > known_mps:
        warnings.append(f"the power above {known_mps:g} m/s is extrapolated; watch the battery")
    return Battery(power, battery_wh * 3600 * (1 - (aircraft or Aircraft).reserve_fraction))


def _write(
    args: argparse.Namespace, design: Design, sorties: Sequence[Sequence[Run]]
) -> list[dict[str, Any]]:
    lat, lon = _home(args.home)
    if not sorties:
        return []
    if args.out.is_file():
        raise InputError(f"--out {args.out}: this is a file; name a folder")
    old = [path for path in args.out.glob("sortie-*") if _SORTIE_FILE.fullmatch(path.name)]
    if old and not args.force:
        raise InputError(f"{args.out} already holds sorties; choose another --out, or add --force")
    args.out.mkdir(parents=True, exist_ok=True)
    for path in old:
        path.unlink()
    written = []
    for number, runs in enumerate(sorties, 1):
        files = [args.out / f"sortie-{number:02}{suffix}" for suffix in (".waypoints", ".plan")]
        for path in files:
            write_mission(path, sortie_mission(design, runs, lat, lon), design.fixed_wing)
        duration_s = design.take_off_and_landing_s + sum(design.run_s(run.speed_mps) for run in runs)
        speeds_mps = [run.speed_mps for run in runs]
        written.append(
            {"files": list(map(str, files)), "duration_s": round(duration_s), "speeds_mps": speeds_mps}
        )
    return written


def _print(document: dict[str, Any], design: Design) -> None:
    print_table(
        ["speed m/s", "leg m", "runs flown", "still needed"],
        ([f"{value:g}" for value in row.values()] for row in document["speeds"]),
    )
    if not any(row["runs_needed"] for row in document["speeds"]):
        print("\nEvery speed has its data. Next: companion fit")
    if document["sorties"]:
        print()
        print_table(
            ["mission (also as .plan)", "minutes", "speeds m/s"],
            (
                [
                    each["files"][0],
                    f"{each['duration_s'] / 60:.1f}",
                    " ".join(f"{v:g}" for v in each["speeds_mps"]),
                ]
                for each in document["sorties"]
            ),
        )
        headings = " and ".join(f"{heading_deg % 360:g}°" for heading_deg in design.headings_deg)
        reach_m = max(row["leg_m"] for row in document["speeds"])
        print(f"\nLegs reach {reach_m} m from home on {headings}, {design.height_m:g} m up. Check the map.")
        print("Fly them with advisory = true under [control], so that the service leaves their speeds alone.")
    for warning in document["warnings"]:
        print(f"Warning: {printable(warning)}")
