"""Quantities as people read them."""


def clock(time_s: float) -> str:
    minutes, seconds = divmod(round(max(time_s, 0.0)), 60)
    return f"{minutes}:{seconds:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} GB"


def length(length_m: float) -> str:
    return (
        f"{length_m:.0f} m" if length_m < 999.5 else f"{length_m / 1000:,.{2 if length_m < 1e4 else 1}f} km"
    )


def watt_hours(energy_j: float) -> str:
    energy_wh = energy_j / 3600
    decimals = 2 if energy_wh < 10 else 1 if energy_wh < 100 else 0
    return f"{energy_wh:,.{decimals}f} Wh"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
