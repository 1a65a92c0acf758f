"""`companion fit`: the power curve from flight logs."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from companion.cli.common.conditions import add_condition_arguments, within
from companion.cli.common.exports import PICTURES, check_paths
from companion.cli.common.log_options import add_log_options, read_logs
from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, print_table, printable
from companion.errors import InputError
from companion.formats.aircraft import aircraft_document, power_document, read_aircraft, write_aircraft
from companion.formats.files import write_whole
from companion.formats.schema import read_json
from companion.model.aircraft import Aircraft
from companion.power.fit import MODELS, Fit
from companion.power.fitted import fit_survey, fitted_aircraft
from companion.power.intervals import Optimum, Verdict
from companion.power.survey import Survey

EXAMPLE = "companion fit flights/ --battery-wh 148 --out aircraft.json --plot curve.png"
_WINDS_SHOWN = 12
_POWERS_OF_V = ("", " v", *(f" v{exponent}" for exponent in "²³⁴⁵⁶⁷⁸"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", nargs="+", type=Path, metavar="LOG", help=".bin, .log, .tlog, .ulg or CSV files, or folders")
    add("--model", choices=MODELS, help="default: fixed-wing for a fixed wing, else polynomial")
    add("--fixed-wing", action="store_true", help="for logs that do not say so themselves")
    add("--no-wind", action="store_true", help="do not estimate the wind")
    add("--battery-wh", type=within(1, 1e6), help="gives the range, and goes into the aircraft file")
    add("--accel-mps2", type=within(0.1, 10), help="goes into the aircraft file; default 2.5")
    add("--mass-kg", type=within(0.05, 500), help="without payload; lets `plan` scale the curve to another")
    add_condition_arguments(parser)
    add("--out", type=Path, metavar="FILE", help="write an aircraft file, or bring one up to date")
    add("--plot", type=Path, metavar="FILE", help="draw the curve, as .png, .svg or .pdf")
    add_log_options(parser)


def run(args: argparse.Namespace) -> int:
    check_paths([args.plot] if args.plot else [], PICTURES)
    check_paths([args.out] if args.out else [], [".json"])  # so that a slip cannot overwrite a log
    earlier = _earlier(args.out)
    survey = read_logs(args.logs, args, args.fixed_wing or args.model == "fixed-wing")
    try:
        fit = fit_survey(survey, args.model, wind=not args.no_wind)
    except InputError as error:
        source = survey.used[0] if len(survey.used) == 1 else f"{len(survey.used)} logs"
        raise InputError(
            "\n".join([f"{source}: {error}", *survey.skipped.values(), *survey.warnings])
        ) from None
    if args.plot:
        from companion.report.power_plot import draw_fit

        write_whole(args.plot, draw_fit(fit, args.plot.suffix[1:].lower()))
    aircraft, notes = fitted_aircraft(
        fit, survey, earlier, args.payload_kg or 0.0, args.altitude_m, args.temperature_c
    )
    aircraft = replace(
        aircraft,
        battery_wh=args.battery_wh or aircraft.battery_wh,
        max_accel_mps2=args.accel_mps2 or aircraft.max_accel_mps2,
        mass_kg=args.mass_kg or aircraft.mass_kg,
    )
    if earlier and earlier.payload_kg and args.payload_kg is None:
        notes.append(
            f"these flights are taken to be without the {earlier.payload_kg:g} kg of the earlier curve; "
            "else give --payload-kg"
        )
    if args.out:
        write_aircraft(args.out, aircraft)
    document = _document(fit, survey, aircraft) | {"notes": notes}
    if args.json:
        print_json(document)
    else:
        _print(fit, aircraft, document, args)
    return EXIT_PARTLY_DONE if survey.skipped else EXIT_DONE


def _earlier(path: Path | None) -> Aircraft | None:
    """The aircraft that --out holds already, whose other keys are kept."""
    if path is None or not path.exists() or not path.stat().st_size:
        return None
    try:
        if "aircraft" in (document := read_json(path)) and isinstance(document, dict):
            raise InputError(f"{path}: this is a scenario")
        return read_aircraft(path)
    except (InputError, TypeError) as error:
        raise InputError(f"{error}\n--out would replace that file; mend it, or give another name") from None


def _document(fit: Fit, survey: Survey, aircraft: Aircraft) -> dict[str, Any]:
    document: dict[str, Any] = {"power": power_document(fit.curve), "speed_range_mps": fit.speed_range_mps}
    for name, optimum in (("min_power", fit.min_power), ("best_range", fit.best_range)):
        document[f"{name}_speed_mps"] = optimum.speed_mps
        document[f"{name}_interval_mps"] = optimum.interval_mps
        document[f"{name}_verdict"] = optimum.verdict
    usable_wh = aircraft.battery_wh and aircraft.battery_wh * (1 - aircraft.reserve_fraction)
    least_w = fit.curve.watts(fit.min_power.speed_mps)
    return document | {
        "min_power_w": least_w,
        "wh_per_km": fit.wh_per_km,
        "range_m": usable_wh and 1000 * usable_wh / fit.wh_per_km,
        "endurance_s": usable_wh and 3600 * usable_wh / least_w,
        "scatter_w": fit.scatter_w,
        "legs": len(fit.legs),
        "steady_s": sum(leg.duration_s for leg in fit.legs),
        "speeds_are": fit.speeds_are,
        "winds": [
            {
                "log": each.source,
                **vars(each.wind),
                "along_track_only": each.along_track_only,
                "sensed": each.sensed,
            }
            for each in fit.winds
        ],
        "levels": [{"log": each.source, "level": each.level, "odd": each.odd} for each in fit.levels],
        "aircraft": aircraft_document(aircraft),
        "logs": list(map(str, survey.used)),
        "skipped": [{"log": str(path), "reason": reason} for path, reason in survey.skipped.items()],
        "warnings": [
            *(f"skipped {reason}" for reason in survey.skipped.values()),
            *survey.warnings,
            *fit.warnings,
        ],
    }


def _speed(optimum: Optimum) -> str:
    verdict = "" if optimum.verdict == Verdict.DETERMINED else f"; {optimum.verdict}"
    low_mps, high_mps = optimum.interval_mps
    if optimum.verdict == Verdict.AT_EDGE and low_mps == high_mps:
        return f"{optimum.speed_mps:.2f} m/s ({optimum.verdict})"
    return f"{optimum.speed_mps:.2f} m/s (95 %: {low_mps:.2f} to {high_mps:.2f}{verdict})"


def _print(fit: Fit, aircraft: Aircraft, document: dict[str, Any], args: argparse.Namespace) -> None:
    power = dict(document["power"])
    terms = power.get("coefficients") and " ".join(
        f"{value:+.5g}{unit}"
        for value, unit in zip(power["coefficients"], _POWERS_OF_V, strict=False)
        if value
    )
    terms = terms or ", ".join(f"{key} {value:.5g}" for key, value in power.items() if key != "model")
    rows = [
        ["Data", f"{len(fit.legs)} legs, {document['steady_s']:.0f} s, scatter {fit.scatter_w:.1f} W"],
        ["Holds for", "{:g} to {:g} m/s".format(*fit.speed_range_mps) + f" of {fit.speeds_are}"],
        ["Least power", f"{document['min_power_w']:.0f} W at {_speed(fit.min_power)}"],
        ["Best range", f"{fit.wh_per_km:.2f} Wh/km at {_speed(fit.best_range)}"],
    ]
    learnt = {
        "Climb": (aircraft.climb_j_per_m, "J a metre beyond level flight"),
        "Descent": (aircraft.descent_j_per_m, "J a metre less than level flight"),
        "Speed change": (aircraft.speed_change_j_per_mps, "J for each m/s"),
        "On rotors": (aircraft.hover_w, "W"),
    }
    rows += [[name, f"{value:.0f} {unit}"] for name, (value, unit) in learnt.items() if value is not None]
    rows.append(
        ["A new flight", f"is expected within {aircraft.power_error:.0%} of this power, nine times in ten"]
    )
    if aircraft.battery_wh:
        reach = f"{document['range_m'] / 1000:.1f} km, or {document['endurance_s'] / 60:.0f} minutes"
        rows.append([f"On {aircraft.battery_wh:g} Wh", f"{reach}, in still air and keeping the reserve"])
    for each in fit.winds[:_WINDS_SHOWN]:
        part = ", along the track only" if each.along_track_only else ""
        part = ", by the airspeed sensor" if each.sensed else part
        rows.append(
            ["Wind", f"{each.wind.speed_mps:.1f} m/s from {each.wind.from_deg:.0f}°{part}: {each.source}"]
        )
    if len(fit.winds) > _WINDS_SHOWN:
        rows.append(["Wind", f"of {len(fit.winds) - _WINDS_SHOWN} more flights: see --json"])
    rows += [["Wrote", str(path)] for path in (args.out, args.plot) if path]
    print_table(["Curve", f"{power['model']}, in W: {terms.lstrip('+')}"], rows)
    for warning in document["warnings"]:
        print(f"Warning: {printable(warning)}")
    for note in document["notes"]:
        print(f"Note: {printable(note)}")
