"""A fitted power curve over its legs, and the energy for each kilometre."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from companion.power.fit import Fit
from companion.power.intervals import Optimum
from companion.report.picture import picture_bytes


def draw_fit(fit: Fit, file_format: str) -> bytes:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    power, energy = figure.subplots(1, 2, sharex=True)
    speed_mps, low_w, high_w = fit.band_w
    legs_w = np.array([leg.power_w for leg in fit.legs])
    sizes = [min(6 + leg.duration_s, 40) for leg in fit.legs]
    for axes, line, dots in (
        (power, np.ones(len(speed_mps)), np.ones(len(legs_w))),
        (energy, 1 / 3.6 / speed_mps, 1 / 3.6 / np.maximum(fit.airspeed_mps, 1e-6)),
    ):
        axes.scatter(fit.airspeed_mps, legs_w * dots, sizes, "0.4", alpha=0.5, lw=0, label="legs, by length")
        axes.fill_between(speed_mps, low_w * line, high_w * line, alpha=0.25, lw=0, label="95 % interval")
        axes.plot(speed_mps, fit.curve.watts(speed_mps) * line, color="C0", label="fit")
        axes.set_xlabel(f"{fit.speeds_are.capitalize()} (m/s)")
        axes.grid(alpha=0.3)
    _mark(power, "Least power", fit.min_power)
    _mark(energy, "Best range", fit.best_range)
    power.set_ylabel("Power (W)")
    power.legend()
    energy.set(ylabel="Energy (Wh/km)", ylim=(0.7 * fit.wh_per_km, 2.2 * fit.wh_per_km))
    return picture_bytes(figure, file_format)


def _mark(axes: Axes, name: str, optimum: Optimum) -> None:
    axes.axvspan(*optimum.interval_mps, color="C1", alpha=0.12, lw=0)
    axes.axvline(optimum.speed_mps, color="C1", ls="--")
    axes.set_title(f"{name}: {optimum.speed_mps:.1f} m/s, {optimum.verdict}")
