import json
from dataclasses import replace
from math import sqrt

import numpy as np
import pytest

from glucast.errors import DataError
from glucast.evaluation.scores import score_model
from tests.forecast_tables import forecast_table, patient_inputs


def scores_of(*cohort, **options):
    scores = score_model(forecast_table(cohort, **options), cohort)
    return json.loads(json.dumps(scores, allow_nan=False))


def walk(slots):
    return np.round(150 + 2 * np.random.default_rng(0).normal(size=slots).cumsum())


def with_lows(*starts):
    glucose = np.full(576, 100.0)
    for start in starts:
        glucose[start : start + 3] = 60
    return glucose


def test_figures_are_averaged_over_patients_and_counts_summed():
    slow = patient_inputs(100 + np.arange(16), "slow")  # 10 errors of 6
    fast = patient_inputs(100 + 2 * np.arange(36), "fast")  # 30 errors of 12
    figures = scores_of(slow, fast)["horizons"]["30min"]
    assert (figures["n"], figures["rmse"], figures["bias"]) == (40, 9, -9)
    assert (figures["coverage"], figures["width"]) == (50, 20)


def test_only_real_readings_are_scored():
    glucose = walk(50)
    glucose[30] = np.nan  # lost as an origin, and as a target
    assert scores_of(patient_inputs(glucose, test_from=10))["horizons"]["30min"]["n"] == 40 - 6 - 2


def test_a_patient_with_no_scored_points_changes_no_mean():
    usual = patient_inputs(walk(50), "usual")
    short = patient_inputs(walk(50), "short", test_from=47)
    untested = patient_inputs(walk(50), "a", test_from=50)
    scores = scores_of(usual, short, untested)
    assert scores["horizons"] == scores_of(usual)["horizons"]
    assert scores["patients"]["short"]["horizons"]["30min"]["rmse"] is None


def test_a_15_minute_sensor_is_scored_on_its_own_beat():
    glucose = np.where(np.arange(300) % 3, np.nan, walk(300))
    horizons = scores_of(patient_inputs(glucose), horizons_min=(20, 45))["horizons"]
    assert (horizons["20min"]["n"], horizons["20min"]["rmse"]) == (0, None)
    assert (horizons["45min"]["n"], horizons["45min"]["time_lag_min"]) == (97, 45)


def test_a_repeated_hour_and_row_order_change_nothing():
    plain = patient_inputs(walk(100))
    turned_back = patient_inputs(walk(100), utc_offset_min=np.repeat([120, 60], 50))
    shuffled = forecast_table([turned_back]).sample(frac=1, random_state=0)
    assert score_model(shuffled, [turned_back]) == scores_of(plain)


def test_ranges_include_70_and_180():
    figures = scores_of(patient_inputs([100, 69, 70, 180, 181, 184]), horizons_min=(5,))
    ranges = figures["horizons"]["5min"]["by_target_range"]
    assert [ranges[name]["n"] for name in ("low", "in_range", "high")] == [1, 2, 2]
    assert ranges["low"] == {"n": 1, "rmse": 31, "bias": 31, "coverage": 0, "width": 20}
    assert ranges["high"]["rmse"] == pytest.approx(sqrt(5))
    assert figures["horizons"]["5min"]["by_origin_range"]["high"]["rmse"] == 3


def test_a_smoothed_target_is_scored_and_compared_with_finger_sticks():
    sticks = np.where(np.arange(20) == 10, 90, np.nan)
    raw = patient_inputs(np.full(20, 100), finger_stick_mg_dl=sticks)
    scores = scores_of(replace(raw, target_mg_dl=np.full(20, 96.0)))
    assert scores["horizons"]["30min"]["rmse"] == 4
    assert scores["horizons"]["30min"]["finger_sticks"]["rmse"] == 10
    assert [scores["finger_sticks"][name]["rmse"] for name in ("sensor", "target")] == [10, 6]


def test_warnings_are_judged_against_events():
    # The event at 5 is too early to count. Warnings come 45, 10 and 5 minutes ahead, and 50.
    inputs = patient_inputs(with_lows(5, 100, 200, 300, 400))
    warnings = scores_of(inputs, warned=[2, 91, 198, 299, 390])["warnings"]
    assert (warnings["events"], warnings["caught"], warnings["caught_pct"]) == (4, 2, 50)
    assert (warnings["false_per_day"], warnings["median_lead_min"]) == (0.5, 27.5)


def test_events_outside_the_forecasts_given_are_not_counted():
    inputs = patient_inputs(with_lows(100, 300, 500))
    assert score_model(forecast_table([inputs])[200:400], [inputs])["warnings"]["events"] == 1


def test_no_lows_give_no_rate():
    scores = scores_of(patient_inputs(with_lows()), warned=[9])
    assert (scores["warnings"]["caught_pct"], scores["warnings"]["false_per_day"]) == (None, 0.5)
    assert scores["horizons"]["30min"]["low_readings"]["sensitivity"] is None


def test_curve_and_calibration_of_a_known_risk():
    risk = np.zeros(576)
    risk[[95, 250, 295, 450]] = 0.9, 0.8, 0.4, 0.4
    warnings = scores_of(patient_inputs(with_lows(100, 300)), risk=risk)["warnings"]
    curve = [(p["threshold"], p["caught_pct"], p["false_per_day"]) for p in warnings["curve"]]
    assert curve == [(0.8, 50, 0), (0.4, 50, 0.5), (0, 100, 1)]
    # 570 origins are not low, and an event follows 18 of them.
    assert warnings["calibration"] == [
        pytest.approx({"n": 566, "predicted_pct": 0, "observed_pct": 1600 / 566}),
        pytest.approx({"n": 2, "predicted_pct": 40, "observed_pct": 50}),
        pytest.approx({"n": 2, "predicted_pct": 85, "observed_pct": 50}),
    ]
    assert warnings["brier"] == pytest.approx((16 + 0.01 + 0.64 + 0.36 + 0.16) / 570)


def test_a_random_split_has_no_warning_figures():
    inputs = patient_inputs(with_lows(100))
    dealt = replace(inputs, timeline=replace(inputs.timeline, random_split=True))
    assert scores_of(dealt)["warnings"] is None


def test_a_missing_forecast_is_refused_not_skipped():
    inputs = patient_inputs(walk(20))
    table = forecast_table([inputs])
    table.loc[3, "forecast"] = np.nan
    with pytest.raises(DataError, match="not numbers"):
        score_model(table, [inputs])
