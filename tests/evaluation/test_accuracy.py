from math import sqrt

import numpy as np
import pytest

from glucast.evaluation import accuracy

NAN = np.nan


def test_errors_match_values_worked_by_hand():
    # Errors 10, -10, 20; readings lie -20, 0, 20 from their mean, forecasts -50/3, -50/3, 100/3.
    figures = accuracy.errors(np.array([100.0, 120, 140]), np.array([110.0, 110, 160]))
    relative = 100 * (10 / 100 + 10 / 120 + 20 / 140) / 3
    assert figures == pytest.approx(
        {
            "rmse": sqrt(200),
            "mae": 40 / 3,
            "bias": 20 / 3,
            "mard": relative,
            "mape": relative,
            "grmse": sqrt(200),
            "r": sqrt(3) / 2,
            "npe": 100 * sqrt(600 / 44000),
            "fit": 100 * (1 - sqrt(600 / 800)),
        }
    )


def test_undefined_figures_are_none():
    assert set(accuracy.errors(np.empty(0), np.empty(0)).values()) == {None}
    flat = accuracy.errors(np.full(3, 100.0), np.array([90.0, 100, 110]))
    assert (flat["r"], flat["fit"]) == (None, None)


@pytest.mark.parametrize(
    ("reading", "forecast", "weight"),
    [
        (50, 70, 2.5),
        (70, 80, 1.75),
        (300, 250, 2),
        (205, 185, 1.5),
        (50, 40, 1),
        (300, 330, 1),
        (180, 100, 1 + (0.5 - 0.5 + 0.125 - 0.03125)),  # x = -1/2, on the curved part
    ],
)
def test_danger_weights(reading, forecast, weight):
    assert accuracy.danger_weight(np.array(reading), np.array(forecast)) == pytest.approx(weight)


def test_grmse_weights_each_squared_error():
    figures = accuracy.errors(np.array([50.0, 300]), np.array([70.0, 250]))
    assert figures["grmse"] == pytest.approx(sqrt((2.5 * 400 + 2 * 2500) / 2))


def test_the_ends_of_an_interval_count_as_covered():
    figures = accuracy.interval_quality(
        np.array([90, 110, 111, 50]), np.array([90, 90, 90, 60]), np.array([110, 110, 110, 120])
    )
    assert figures == {"coverage": 50, "width": 30}


@pytest.mark.parametrize("delay_slots", [-1, 0, 2, 6, 8])
def test_time_lag_finds_a_known_delay_across_gaps(delay_slots):
    walk = 150 + np.random.default_rng(0).normal(size=300).cumsum()
    series = np.where(np.arange(300) % 50 < 7, NAN, walk)
    targets = np.flatnonzero(np.isfinite(series))[10:-10]
    lag = accuracy.time_lag_min(series, targets, walk[targets - delay_slots], 30)
    assert lag == 5 * delay_slots


def test_time_lag_ignores_shifts_that_pair_few_readings():
    random = np.random.default_rng(0)
    series = np.full(300, NAN)
    series[::3] = 150 + 5 * random.normal(size=100).cumsum()
    targets = np.arange(30, 270, 3)
    forecast = series[targets - 3] + random.normal(size=len(targets))
    series[targets[:2] - 1] = forecast[:2]  # two stray readings, which correlate perfectly
    assert accuracy.time_lag_min(series, targets, forecast, 30) == 15


def test_low_readings():
    reading = np.array([60, 65, 69, 69, 70, 90, 100, 100, 100])
    forecast = np.array([60, 69, 50, 70, 69, 90, 100, 100, 100])
    assert accuracy.low_readings(reading, forecast) == {
        "lows": 4,
        "sensitivity": 75,
        "false_negative_rate": 25,
        "false_positive_rate": 20,
    }


def test_finger_sticks_pair_with_the_nearest_slot():
    sensor = np.array([110, 90, NAN, 500, NAN, NAN, NAN, NAN, 230])
    sticks = np.array([100, NAN, 100, NAN, NAN, 100, NAN, 200, NAN])
    assert accuracy.against_finger_sticks(sensor, sticks) == pytest.approx(
        {"n": 3, "rmse": sqrt(1100 / 3), "mard": 35 / 3, "bias": 10}
    )
