"""A night compares each person's record with the last one, and their clock with the present."""

import json
import shutil
from dataclasses import replace
from datetime import timedelta

import pandas as pd
import pytest

from glucast.base.files import write_json
from glucast.data.record import Note, Signal
from glucast.operations.nights.changes import changes_between
from glucast.operations.nights.record import now
from glucast.operations.nights.status import workspace_status
from glucast.registry.tags import Registry
from glucast.workspace.checkout import checked_out, raw_hash
from glucast.workspace.git import git
from glucast.workspace.layout import VALIDATION, Workspace
from tests.cohorts import small_cohort, write_csv
from tests.receivers import receiver
from tests.runs import ran
from tests.workspaces import DAYS, ONE_MODEL, change, extend, reproduce

NIGHT = ("schedule", "--once", "--json")
START, DAY = pd.Timestamp("2025-01-01"), pd.Timedelta(days=1)


def days(first, stop, person=0):
    record = small_cohort(2, 21)[person]
    day = (record.events["time"] - record.events["time"].min()) / DAY
    return replace(record, events=record.events[(day >= first) & (day < stop)])


def scaled(record, signals, factor, from_day=0):
    events = record.events
    chosen = events["signal"].isin(signals)
    chosen &= events["time"] >= events["time"].min() + from_day * DAY
    values = events["value"].mask(chosen, events["value"] * factor)
    return replace(record, events=events.assign(value=values).dropna())


def shifted(record, hours, offset_min=0):
    time = record.events["time"] + pd.Timedelta(hours=hours)
    return replace(record, events=record.events.assign(time=time, utc_offset_min=offset_min))


def joined(*records):
    return replace(records[0], events=pd.concat(record.events for record in records))


def warned(record, count):
    note = Note(f"rows about insulin were not used: {count * 1.5:,} U in all", count, True)
    return replace(record, notes=(note,))


@pytest.mark.slow
def test_no_night_of_a_growing_record_or_a_moving_window_is_a_change():
    for stop in range(8, 21, 3):
        assert changes_between(days(0, stop), days(0, stop + 1)) == []
        assert changes_between(days(stop - 8, stop), days(stop - 7, stop + 1)) == []


@pytest.mark.parametrize(
    "tonight",
    [
        lambda: days(0, 11),  # with older history
        lambda: scaled(days(1, 10), [Signal.GLUCOSE], 1.01),  # rounded in another unit
        lambda: shifted(days(1, 10), 5, -300),  # its zone has become known
        lambda: shifted(days(1, 10), 0, -300),  # the same, for an export in UTC
        lambda: joined(days(1, 5), days(5.05, 10)),  # an hour was deleted
        lambda: warned(days(1, 11), 3),
    ],
)
def test_what_exports_ordinarily_do_is_no_change(tonight):
    assert changes_between(days(1, 10), tonight()) == []


@pytest.mark.parametrize(
    ("tonight", "said"),
    [
        (lambda: days(6, 11), "are gone."),
        (lambda: days(10, 20), "are gone."),  # as long, but none of it is left
        (lambda: joined(days(0, 3), days(4, 11)), "are gone."),
        (lambda: days(0, 9), "ends earlier than it did"),
        (lambda: days(0, 11, person=1), "someone else's"),
        (lambda: shifted(days(0, 11), 2), "on another clock"),
        (lambda: scaled(days(0, 11), [Signal.GLUCOSE], 1.8), "1.8 times what they were"),
        (lambda: scaled(days(0, 11), [Signal.BOLUS], float("nan")), "boluses of earlier days"),
        (lambda: scaled(days(0, 11), [Signal.CARBS], 0.1), "add up to 10%"),
        (lambda: scaled(days(0, 12), [Signal.BOLUS], 100, from_day=10), "in another unit"),
        (lambda: warned(days(0, 11), 40), "New warning: rows about insulin"),
    ],
)
def test_a_shorter_older_rescaled_or_foreign_record_is_a_change_only_once(tonight, said):
    assert said in " ".join(changes_between(days(0, 10), tonight()))
    assert changes_between(tonight(), tonight()) == []


def test_a_warning_that_only_grows_is_not_new():
    assert changes_between(warned(days(0, 10), 900), warned(days(0, 11), 1000)) == []


def attention(status):
    """The kind of each alarm that is about someone, by their id."""
    parts = ((item["text"].split(": "), item["kind"]) for item in status["attention"])
    return {words[1]: kind for words, kind in parts if len(words) > 2}


def test_lost_history_and_a_change_of_unit_need_attention_once_also_on_a_fresh_runner(
    tiny_workspace, flow_cli, monkeypatch
):
    workspace = tiny_workspace
    change(workspace, {"pipeline.models": ["persistence"], "gate.model": "persistence"})
    shutil.rmtree(workspace.state)  # and no night has left a record, so the last commit tells
    ann, bob, eve = (workspace.raw / patient / "days.csv" for patient in ("ann", "bob", "eve"))
    lines = ann.read_text().splitlines(keepends=True)
    ann.write_text("".join([lines[0], *lines[len(lines) // 2 :]]))
    extend(workspace, "bob", DAYS + 2)
    table = pd.read_csv(bob, parse_dates=["timestamp"])
    table.loc[table["timestamp"] >= START + DAYS * DAY, "glucose_mg_dl"] /= 18.016
    table.to_csv(bob, index=False, float_format="%.2f")
    whole = eve.read_text()
    eve.write_text("")

    with receiver() as (address, told):
        monkeypatch.setenv("GLUCAST_NOTIFY_URL", f"json://{address}")
        status = json.loads(flow_cli(workspace, *NIGHT).stdout)
    monkeypatch.delenv("GLUCAST_NOTIFY_URL")
    assert status["last_night"]["changes"].keys() == {"ann", "bob"}
    assert attention(status)["ann"] == attention(status)["bob"] == "record_changed"
    assert "change unit" in status["last_night"]["changes"]["bob"][0]
    assert "Records that lost or changed data: 2." in told[0]

    # eve comes back with half of what she had two nights ago, and ann has a dose that is not read.
    eve.write_text(whole[: whole.index("2025-01-04")])
    (workspace.raw / "ann/pen.csv").write_text(
        "timestamp,glucose_mg_dl,insulin_of_some_kind_x,bolus\n2025-01-07 00:00,100,7,\n"
    )
    status = json.loads(flow_cli(workspace, *NIGHT).stdout)
    assert status["last_night"]["changes"].keys() == {"eve"}
    notes = "\n".join(status["notes"])
    assert "bob: On reading: glucose values change unit" in notes
    assert "ann: On reading: rows about insulin were not used: 7 U in all" in notes


def flagged(tmp_path, **days_ago):
    """Who is ahead and who is silent, when each one's newest reading is this old."""
    workspace, today = Workspace(tmp_path), now().replace(tzinfo=None)
    git(tmp_path, "init")
    workspace.params.write_text("{}")
    patients = [
        {"id": name, "last": (today - timedelta(ago)).isoformat(), "used": True, "findings": []}
        for name, ago in days_ago.items()
    ]
    write_json(tmp_path / VALIDATION, {"source": "files", "failed": [], "patients": patients})
    return attention(workspace_status(workspace).as_json())


@pytest.mark.parametrize(
    ("days_ago", "expected"),
    [
        ({"a": 700, "b": 700, "c": 335}, {"c": "clock_ahead"}),  # in old records
        ({"a": 0, "b": 0, "c": -365}, {"c": "clock_ahead"}),
        ({"a": 0, "b": 5, "c": -1}, {"c": "clock_ahead", "b": "patient_silent"}),
        ({"a": -30}, {"a": "clock_ahead"}),
        ({"a": 0, "b": -0.5}, {}),  # in New Zealand
        ({"a": 60, "b": 60, "c": 0}, {"a": "patient_silent", "b": "patient_silent"}),
        ({"a": 705, "b": 705, "c": 700}, {"a": "patient_silent", "b": "patient_silent"}),
        ({"a": 1000, "b": 700, "c": 700}, {"a": "patient_silent"}),
    ],
)
def test_the_person_whose_clock_is_ahead_is_flagged_and_not_the_others(
    tmp_path, days_ago, expected
):
    assert flagged(tmp_path, **days_ago) == expected


def used(workspace):
    patients = json.loads((workspace.root / VALIDATION).read_text())["patients"]
    return [patient["id"] for patient in patients if patient["used"]]


def test_a_copy_that_comes_later_is_set_aside_and_forget_names_it(released, flow_cli):
    workspace = released  # whose pipeline files know nothing of this
    change(workspace, ONE_MODEL)
    shutil.copytree(workspace.raw / "bob", workspace.raw / "a")  # which a tie would prefer
    status = json.loads(flow_cli(workspace, *NIGHT).stdout)
    assert attention(status)["a"] == "patient_set_aside"
    assert used(workspace) == ["ann", "bob", "eve"]
    assert git(workspace.root, "status", "--porcelain") == ""
    assert ran(reproduce(workspace)) <= {"fingerprint"}

    # bob's folder goes, so the copy is rightly trained on. Then he withdraws.
    shutil.rmtree(workspace.raw / "bob")
    reproduce(workspace)
    flow_cli(workspace, "promote", "--force")
    fitted = Registry(workspace.root).promoted.name
    said = flow_cli(workspace, "forget", "bob").stdout
    assert "forget it too:\n    a\n" in said
    assert f"fitted on those ids:\n    {fitted}\n" in said
    assert f"{fitted} saw a copy" in said
    assert "never saw them" not in said


def test_readings_stay_with_the_patient_who_had_them(tiny_workspace):
    change(tiny_workspace, {"pipeline.models": ["persistence"], "gate.model": "persistence"})
    write_csv(small_cohort(3, DAYS)[2], tiny_workspace.raw / "ann/days.csv")  # eve's
    reproduce(tiny_workspace)
    assert used(tiny_workspace) == ["bob", "eve"]
    # Or the next night would take the files for another machine's, and restore a deleted copy.
    assert list(checked_out(tiny_workspace))[-1] == raw_hash(tiny_workspace)
