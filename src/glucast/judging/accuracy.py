"""The formulas of the error metrics that take more than a line. None means "not defined here"."""

from functools import lru_cache

import numpy as np

from glucast.base.arrays import Array
from glucast.base.units import SLOT_MIN
from glucast.judging.points import Points


def mean(values: Array) -> float | None:
    return float(np.mean(values)) if len(values) else None


def percent(part: float, whole: float) -> float | None:
    return 100 * float(part) / float(whole) if whole else None


def share(mask: Array) -> float | None:
    """The percentage of `mask` that is true."""
    return percent(mask.sum(), len(mask))


def rmse(reading: Array, forecast: Array) -> float | None:
    return float(np.sqrt(np.mean((forecast - reading) ** 2))) if len(reading) else None


def mard(reading: Array, forecast: Array) -> float | None:
    return mean(100 * np.abs(forecast - reading) / reading)


def coverage(points: Points) -> float | None:
    """The percentage of readings inside their interval, for forecasts that have one."""
    inside = (points.lower <= points.reading) & (points.reading <= points.upper)
    return None if np.isnan(points.lower).any() else share(inside)


def npe(points: Points) -> float | None:
    """Normalised prediction error, in percent."""
    return percent(_norm(points.error), _norm(points.reading))


def fit(points: Points) -> float | None:
    """The percentage of the readings' spread that the forecasts explain."""
    spread = np.sqrt(len(points) * np.var(points.reading))
    return percent(spread - _norm(points.error), spread)


def correlation(first: Array, second: Array) -> float | None:
    """Pearson's r."""
    if len(first) < 2 or not (np.ptp(first) and np.ptp(second)):
        return None
    first, second = first - first.mean(), second - second.mean()
    return float(np.sum(first * second) / np.sqrt(np.sum(first**2) * np.sum(second**2)))


def grmse(points: Points) -> float:
    """The glucose-specific RMSE, with the weights of Del Favero et al. 2012."""
    reading, error = points.reading, points.error
    low_missed = _soft_step((85 - reading) / 30) * _soft_step(error / 10)
    high_missed = _soft_step((reading - 155) / 100) * _soft_step(-error / 20)
    return float(np.sqrt(np.mean((1 + 1.5 * low_missed + high_missed) * error**2)))


def time_lag_min(points: Points) -> float | None:
    """The shift that best correlates the forecasts with the whole series of readings."""
    r_by_shift = _correlations(points)
    return float(max(r_by_shift, key=r_by_shift.__getitem__) * SLOT_MIN) if r_by_shift else None


def fine_time_lag_min(points: Points) -> float | None:
    """The lag between slots: the top of a parabola through the best shift and its neighbours."""
    r_by_shift = _correlations(points)
    if not r_by_shift:
        return None
    best = max(r_by_shift, key=r_by_shift.__getitem__)
    shifts = sorted(r_by_shift)
    if best in (shifts[0], shifts[-1]) or r_by_shift[best] == 1:  # nothing fits better than 1
        return float(best * SLOT_MIN)
    near = shifts[shifts.index(best) - 1 : shifts.index(best) + 2]
    curvature, slope, _ = np.polyfit(near, [r_by_shift[shift] for shift in near], 2)
    return float(-slope / (2 * curvature) * SLOT_MIN)


def against_finger_sticks(series: Array, sticks: Array) -> dict[str, float | None]:
    """Compare each stick with `series` in its slot, or failing that the slot before or after."""
    slots = np.flatnonzero(np.isfinite(sticks))
    padded = np.pad(series, 1, constant_values=np.nan)
    nearest = padded[slots + 1]
    for neighbour in (padded[slots], padded[slots + 2]):
        nearest = np.where(np.isfinite(nearest), nearest, neighbour)
    paired = np.isfinite(nearest)
    stick, value = sticks[slots][paired], nearest[paired]
    return {
        "n": len(stick),
        "rmse": rmse(stick, value),
        "mard": mard(stick, value),
        "bias": mean(value - stick),
    }


def calibration_slope(risk: Array, outcome: Array) -> float | None:
    """The slope of a logistic regression of the outcomes on the risks' log-odds (Cox 1958)."""
    risk = risk.clip(1e-6, 1 - 1e-6)
    log_odds, places = np.unique(np.log(risk / (1 - risk)).round(2), return_inverse=True)
    count, came = np.bincount(places), np.bincount(places, outcome)
    with_low, without = log_odds[came > 0], log_odds[came < count]
    if not (len(with_low) and len(without)):
        return None
    if with_low.min() >= without.max() or with_low.max() <= without.min():
        return None  # the risk parts the outcomes perfectly, so no slope is steep enough
    terms = np.array([np.ones(len(log_odds)), log_odds])

    def cost(weights: Array) -> float:
        scaled = weights[0] + weights[1] * log_odds
        return float(np.sum(count * np.logaddexp(0, scaled) - came * scaled))

    weights = np.zeros(2)
    for _ in range(30):  # Newton's method, with the best of several step lengths
        fitted = np.exp(-np.logaddexp(0, -weights[0] - weights[1] * log_odds))
        gradient = np.sum(terms * (count * fitted - came), axis=1)
        hessian = np.sum(terms[:, None] * terms * count * fitted * (1 - fitted), axis=2)
        step = np.linalg.lstsq(hessian, gradient)[0]
        if np.abs(step).max() < 1e-6:
            break
        weights = min((weights - step / 4**n for n in range(4)), key=cost)
    return round(float(weights[1]), 4)


@lru_cache(maxsize=1)  # both lags need them
def _correlations(points: Points) -> dict[int, float]:
    """For each shift, correlate the forecasts with the readings that many slots before."""
    steps = points.horizon_min // SLOT_MIN
    padded = np.pad(points.series, 2 * steps, constant_values=np.nan)
    targets, r_by_shift = points.targets + 2 * steps, {}
    for shift in sorted(range(-steps, 2 * steps + 1), key=abs):  # a tie goes to the smallest
        earlier = padded[targets - shift]
        known = np.isfinite(earlier)
        # Between a 15-minute sensor's readings, the few pairs there are can correlate by chance.
        if 2 * known.sum() >= len(points):
            r = correlation(earlier[known], points.forecast[known])
            if r is not None:
                r_by_shift[shift] = round(r, 12)
    return r_by_shift


def _norm(values: Array) -> float:
    return float(np.sqrt(np.sum(values**2)))


def _soft_step(u: Array) -> Array:
    """0 below 0, 1 above 1, and smooth between."""
    x = 2 * np.clip(u, 0, 1) - 1
    return 0.5 + x - x**3 + np.sign(x) * x**4 / 2
