"""How far forecasts lie from readings. Shares are in percent; None means "not defined here"."""

import numpy as np

from glucast.arrays import Array
from glucast.units import LOW_MG_DL, SLOT_MIN

Figures = dict[str, float | None]


def mean(values: Array) -> float | None:
    return float(np.mean(values)) if len(values) else None


def percent(part: float, whole: float) -> float | None:
    return 100 * float(part) / float(whole) if whole else None


def rmse(reading: Array, forecast: Array) -> float | None:
    return _root_mean((forecast - reading) ** 2)


def correlation(first: Array, second: Array) -> float | None:
    """Pearson's r."""
    if len(first) < 2 or not (np.ptp(first) and np.ptp(second)):
        return None
    first, second = first - first.mean(), second - second.mean()
    return float(np.sum(first * second) / np.sqrt(np.sum(first**2) * np.sum(second**2)))


def danger_weight(reading: Array, forecast: Array) -> Array:
    """The weight of a squared error in gRMSE (Del Favero et al. 2012)."""
    low_missed = _soft_step((85 - reading) / 30) * _soft_step((forecast - reading) / 10)
    high_missed = _soft_step((reading - 155) / 100) * _soft_step((reading - forecast) / 20)
    return 1 + 1.5 * low_missed + high_missed


def errors(reading: Array, forecast: Array) -> Figures:
    error = forecast - reading
    size = np.sqrt(np.sum(error**2))
    spread = np.sqrt(len(reading) * np.var(reading)) if len(reading) else 0
    relative = mean(100 * np.abs(error) / reading)
    return {
        "rmse": rmse(reading, forecast),
        "mae": mean(np.abs(error)),
        "bias": mean(error),
        "mard": relative,
        "mape": relative,  # one formula, which the papers give two names
        "grmse": _root_mean(danger_weight(reading, forecast) * error**2),
        "r": correlation(reading, forecast),
        "npe": percent(size, np.sqrt(np.sum(reading**2))),
        "fit": percent(spread - size, spread),
    }


def interval_quality(reading: Array, lower: Array, upper: Array) -> Figures:
    return {
        "coverage": mean(100.0 * ((lower <= reading) & (reading <= upper))),
        "width": mean(upper - lower),
    }


def time_lag_min(series: Array, targets: Array, forecast: Array, horizon_min: int) -> float | None:
    """The shift that best correlates forecasts for the slots `targets` with the whole `series`."""
    steps = horizon_min // SLOT_MIN
    padded = np.pad(series, 2 * steps, constant_values=np.nan)
    found = {}
    for shift in sorted(range(-steps, 2 * steps + 1), key=abs):
        earlier = padded[targets - shift + 2 * steps]
        known = np.isfinite(earlier)
        # Off a 15-minute sensor's own beat, the few pairs there are can correlate by chance.
        if 2 * known.sum() >= len(targets):
            r = correlation(earlier[known], forecast[known])
            if r is not None:
                found[shift] = round(r, 12)
    return float(max(found, key=found.__getitem__) * SLOT_MIN) if found else None


def low_readings(reading: Array, forecast: Array) -> Figures:
    """A forecast below 70 mg/dL, judged as a test for a reading below 70."""
    low, called = reading < LOW_MG_DL, forecast < LOW_MG_DL
    return {
        "lows": int(low.sum()),
        "sensitivity": percent((low & called).sum(), low.sum()),
        "false_negative_rate": percent((low & ~called).sum(), low.sum()),
        "false_positive_rate": percent((~low & called).sum(), (~low).sum()),
    }


def against_finger_sticks(series: Array, sticks: Array) -> Figures:
    """Compare each stick with `series` in its slot, or failing that the slot before or after."""
    slots = np.flatnonzero(np.isfinite(sticks))
    padded = np.pad(series, 1, constant_values=np.nan)
    nearest = padded[slots + 1]
    for neighbour in (padded[slots], padded[slots + 2]):
        nearest = np.where(np.isfinite(nearest), nearest, neighbour)
    paired = np.isfinite(nearest)
    figures = errors(sticks[slots][paired], nearest[paired])
    return {"n": int(paired.sum()), **{key: figures[key] for key in ("rmse", "mard", "bias")}}


def _root_mean(squares: Array) -> float | None:
    return float(np.sqrt(np.mean(squares))) if len(squares) else None


def _soft_step(u: Array) -> Array:
    x = 2 * np.clip(u, 0, 1) - 1
    return 0.5 + x - x**3 + np.sign(x) * x**4 / 2
