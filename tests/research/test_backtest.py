"""`glucast backtest`: its folds, its scores, and that nothing of a test reaches a fit."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import glucast
from glucast.base.settings.protocol import SplitSettings
from glucast.data.signals.grid import to_timeline
from glucast.errors import GlucastError
from glucast.research.backtest.folds import successive_windows
from tests.cohorts import small_cohort, write_csv
from tests.experiments import record_of

pytestmark = pytest.mark.slow
TINY = {
    "networks": 1,
    "boosting": {"rounds": 2},
    "training": {"epochs": 1, "windows_per_epoch": 64},
}


@pytest.fixture(autouse=True)
def outside_any_workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def changed_from(record, first):
    """Raise all values from the slot labelled `first` on, and drop some."""
    events = record.events.copy()
    later = events["time"] > pd.Timestamp(first) - pd.Timedelta(minutes=5)
    events.loc[later, "value"] += 9
    dropped = later & (events.index % 7 == 0) & (events["time"] < record.readings["time"].max())
    return replace(
        record, events=events[~dropped | (events["time"] <= record.readings["time"].min())]
    )


def hashes(result, name):
    """Each fold's model.json holds its calibration and the hashes of all its weights."""
    return [fold.sources[name].sha256 for fold in result.folds]


def test_nothing_from_a_window_or_after_it_reaches_its_fit(monkeypatch):
    # Measuring each fit's response to doses would take most of this test's time.
    monkeypatch.setattr("glucast.judging.evaluation.run.model_response", lambda *_: None)
    records, models = small_cohort(2, 4), {"ensemble": TINY}
    before = glucast.backtest(records, models, windows=2)
    tested = before.folds[0].options["tested"]
    after = glucast.backtest(
        [changed_from(r, tested[r.patient][0]) for r in records], models, windows=2
    )
    assert hashes(before, "ensemble")[0] == hashes(after, "ensemble")[0]
    assert hashes(before, "ensemble")[1] != hashes(after, "ensemble")[1]  # it saw the first window


def test_nothing_of_the_people_left_out_reaches_their_fit():
    records = small_cohort(4, 3)
    before = glucast.backtest(records, ["ridge"], folds=2)
    groups = [fold.options["tested"] for fold in before.folds]
    assert sorted([*groups[0], *groups[1]]) == [record.patient for record in records]
    changed = [changed_from(r, "2000-01-01") if r.patient in groups[0] else r for r in records]
    after = glucast.backtest(changed[::-1], ["ridge"], folds=2)
    assert hashes(before, "ridge")[0] == hashes(after, "ridge")[0]
    assert hashes(before, "ridge")[1] != hashes(after, "ridge")[1]

    # A fold is what one gets by hand: train on the others, and evaluate on these.
    model = glucast.train([r for r in records if r.patient in groups[1]], "ridge")
    by_hand = glucast.evaluate([r for r in records if r.patient in groups[0]], [model])
    assert before.folds[0].as_json()["models"] == by_hand.as_json()["models"]


def test_the_last_window_is_the_split_of_a_run():
    records, split = small_cohort(2, 4), {"test_days": 0.5}
    last = glucast.backtest(records, ["ridge"], windows=2, split=split).folds[-1]
    by_hand = glucast.evaluate(records, [glucast.train(records, "ridge", split=split)])
    assert last.as_json()["models"] == by_hand.as_json()["models"]


@pytest.mark.parametrize(
    ("split", "count", "starts"),
    [
        ({}, 3, [400, 600, 800]),
        ({}, 6, [400, 500, 600, 700, 800, 900]),
        ({"test": 0.7}, 1, [300]),
        ({"test_days": 1}, 2, [424, 712]),
    ],
)
def test_windows_follow_each_other_up_to_the_end(split, count, starts):
    timeline = to_timeline(record_of([100] * 1000))
    folds = successive_windows([timeline], SplitSettings(**split), count)
    assert [fold.tested["p"] for fold in folds] == [*map(range, starts, [*starts[1:], 1000])]
    for fold, start in zip(folds, starts, strict=True):
        assert [len(seen) for seen in (*fold.patients, *fold.training_set)] == [start, start]


def test_the_command_scores_each_point_once_and_writes_its_files(cli, tmp_path):
    records = [*small_cohort(2, 4), replace(small_cohort(3, 1)[2], patient="newcomer")]
    for record in records:
        write_csv(record, tmp_path / "people" / f"{record.patient}.csv")
    words = ("backtest", "people", "--models", "ridge,stiff", "--windows", 2, "--by", "time_of_day")
    changes = ("split.test_days=1", "models.stiff={type: ridge, alpha: 1000000}")
    text = cli(tmp_path, *words, *(f"--set={c}" for c in changes), "--out", "out").stdout
    assert all(part in text for part in ("window 1", "window 2", "night", "no basis for dosing"))
    assert "window 2" in (tmp_path / "out/report.html").read_text()

    result = json.loads((tmp_path / "out/scores.json").read_text())
    assert list(result["models"]) == ["ridge", "stiff", "persistence"]
    assert [fold["patients"] for fold in result["folds"]] == [2, 3]
    counts = [fold["models"]["ridge"]["30min"]["n"] for fold in result["folds"]]
    assert sum(counts) == result["models"]["ridge"]["30min"]["n"]
    errors = []
    for record in records:
        glucose = to_timeline(record).glucose_mg_dl[-2 * 288 :]
        errors.append(np.sqrt(np.nanmean((glucose[6:] - glucose[:-6]) ** 2)))
    rmse = result["models"]["persistence"]["30min"]["rmse"]
    assert rmse == pytest.approx(np.mean(errors), abs=0.01)
    assert (
        not pd.read_parquet(tmp_path / "out/forecasts/ridge.parquet")
        .duplicated(["patient", "origin", "horizon_min"])
        .any()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windows": 2, "folds": 2}, "Choose one"),
        ({"folds": 1}, "folds: it takes a whole number from 2"),
        ({"folds": 3}, "3 folds need as many usable people, and the data has 2"),
        ({"split": {"test_days": 2}}, "3 windows leave nothing to train on"),
        ({"split": {"random": True}, "protocol": {"name": "published"}}, "in time order"),
    ],
)
def test_a_backtest_that_cannot_be_made_says_why(options, message):
    with pytest.raises(GlucastError, match=message):
        glucast.backtest(small_cohort(2, 4), ["ridge"], **options)
