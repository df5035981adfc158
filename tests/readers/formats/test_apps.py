"""Apps, APIs and databases: their cases, what else their files hold, damage and the audit."""

import json
import random
import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC

import pandas as pd
import pytest

from glucast.base.settings.data import DataSettings
from glucast.data.readers.folder import read_path
from glucast.data.readers.intake import take_in
from glucast.data.readers.log import Log
from glucast.data.readers.parsing import limits
from glucast.data.readers.plugged import all_formats
from glucast.data.readers.summary import summarise
from glucast.data.record import Signal, wall_clock
from glucast.judging.leakage.readers import audit_readers
from tests.readers.damage import damaged
from tests.readers.formats.exports import CASES, at, zipped
from tests.readers.formats.test_variants import assert_each_gives_a_record_or_a_reason
from tests.readers.samples import (
    CLARITY_HEADER,
    READINGS,
    as_json,
    lines,
    noted,
    read,
    record_of,
    refusal_of,
    table,
    timed,
    total,
    values,
    write,
)

SETTINGS = DataSettings()
USUAL = {"readings": 25, "mean_mg_dl": 139.6, "first": "2025-05-14T08:00:00"}
FROM_TEN = USUAL | {"first": "2025-05-14T10:00:00"}
NOTHING_ELSE = dict.fromkeys(("bolus_units", "basal_units", "long_acting_units", "carbs_g"))
# Each case's format, and its figures. `sticks` and `at_limit` are counts.
ANSWERS = {
    "clarity-french": ("clarity", USUAL),
    "clarity-spanish": ("clarity", {"readings": 12, "at_limit": 1, "mean_mg_dl": 72.92}),
    "clarity-swedish": ("clarity", {"readings": 24, "at_limit": 4, "mean_mg_dl": 214.35}),
    "dexcom-studio/export.txt": ("dexcom_studio", USUAL | {"sticks": 2}),
    "dexcom-studio/export.xml": ("dexcom_studio", USUAL | {"sticks": 1}),
    "mysugr": (
        "mysugr",
        USUAL | {"sticks": 3, "bolus_units": 5, "long_acting_units": 16, "carbs_g": 40},
    ),
    "lingo/export.csv": ("lingo", USUAL),
    "lingo/out-of-range.csv": ("lingo", {"readings": 12, "at_limit": 2, "mean_mg_dl": 183.75}),
    "dexcom-api": ("dexcom_api", USUAL),
    "xdrip-database": (
        "xdrip_database",
        USUAL | {"sticks": 1, "bolus_units": 4, "long_acting_units": 18, "carbs_g": 40},
    ),
    "mylife": ("mylife", USUAL | {"bolus_units": 5, "carbs_g": 40}),
    "openaps": ("openaps", USUAL | {"bolus_units": 2.5, "basal_units": 1.9, "carbs_g": 40}),
    "aaps-open-humans": ("androidaps", FROM_TEN | {"bolus_units": 2}),
    "yourloops": ("yourloops", FROM_TEN | {"bolus_units": 4.5, "carbs_g": 40}),
    "fhir": ("fhir", USUAL),
}
NEW_CASES = [
    case for case in ANSWERS if not case.startswith(("clarity-f", "clarity-sw", "lingo/o"))
]


def files_of(case):
    """The contents of a case's files, out of their zip."""
    path = CASES / case
    files = [path] if path.is_file() else sorted(p for p in path.rglob("*") if p.is_file())
    if files[0].suffix != ".zip":
        return {file.name: file.read_bytes() for file in files}
    with zipfile.ZipFile(files[0]) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def ms(minutes):
    return round(at(minutes).replace(tzinfo=UTC).timestamp() * 1000)


def iso(minutes):
    return at(minutes).isoformat()


def warnings(record):
    return [note.text for note in record.notes if note.is_warning]


@pytest.mark.parametrize("case", ANSWERS)
def test_each_case_gives_its_stated_answer(case):
    name, figures = ANSWERS[case]
    result = read_path(CASES / case, SETTINGS)
    [patient], [record] = summarise(result)["patients"], result.records
    patient |= {
        "sticks": len(record.of(Signal.FINGER_STICK)),
        "at_limit": record.readings["at_limit"].sum(),
    }
    figures = NOTHING_ELSE | {"sticks": 0, "at_limit": 0} | figures
    assert {key: patient[key] for key in figures} == figures
    assert name in record.format.split("+")
    assert (result.failed, warnings(record)) == ([], [])


@pytest.mark.slow
@pytest.mark.parametrize("case", NEW_CASES)
def test_damaged_bytes_give_a_record_or_a_reason(tmp_path, case):
    chance = random.Random(case)
    contents = [
        content
        for name, content in files_of(case).items()
        if name not in ("sensor.csv", "entries.json")
    ]
    files = {f"{n}/data.csv": damaged(contents[n % len(contents)], chance) for n in range(8)}
    assert_each_gives_a_record_or_a_reason(tmp_path, files)


@pytest.mark.slow
@pytest.mark.parametrize("case", NEW_CASES)
def test_the_audit_cuts_the_files_and_catches_a_reader_that_is_early(tmp_path, monkeypatch, case):
    write(tmp_path / "p", files_of(case))
    # The audit's own made-up files have tests elsewhere, and must not stand in for these.
    monkeypatch.setattr("glucast.judging.leakage.readers._made_up_leaks", list)

    def audited():
        return audit_readers(tmp_path, read_path(tmp_path, SETTINGS).records, SETTINGS)

    audit = audited()
    assert (audit.leaks, audit.uncut_formats) == ([], set())
    assert audit.moments

    honest = Log.add
    signal = Signal.BOLUS if case in ("mysugr", "mylife", "openaps") else Signal.GLUCOSE

    def early(log, added, stamps, *more, **named):
        if added is signal:
            stamps = stamps.assign(time=stamps["time"] - pd.Timedelta("3min").as_unit("s"))
        honest(log, added, stamps, *more, **named)

    monkeypatch.setattr(Log, "add", early)
    assert any(ANSWERS[case][0] in leak and signal in leak for leak in audited().leaks)


@pytest.mark.parametrize("case", ["xdrip-database", "aaps-open-humans", "yourloops", "fhir"])
def test_files_that_were_added_under_other_names_read_the_same(tmp_path, case):
    take_in(CASES / case, tmp_path, SETTINGS)
    [added], [given] = (read_path(path, SETTINGS).records for path in (tmp_path, CASES / case))
    pd.testing.assert_frame_equal(added.events, given.events)


def test_a_loose_pump_history_belongs_to_the_one_site_beside_it():
    [record] = read_path(CASES / "openaps/p01", SETTINGS).records
    assert record.format == "nightscout+openaps"


def test_a_plug_in_goes_before_a_newer_format_of_ours():
    theirs = object()
    formats = all_formats({"lingo": theirs, "my_fhir": theirs})
    assert formats["lingo"] is theirs
    assert [name for name in formats if "fhir" in name] == ["my_fhir", "fhir"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([70, 48, "Nízká", "Nízká", 45, 380, "Высокий", 390], [70, 48, 40, 40, 45, 380, 400, 390]),
        ([70, 48, "Sensor error", 45, 60], [70, 48, 45, 60]),
        ([70, 48, "Pause", 120, 130], [70, 48, 120, 130]),
    ],
)
def test_an_unknown_word_is_low_or_high_only_between_readings_near_that_limit(
    tmp_path, cells, expected
):
    rows = [(at(5 * n), cell) for n, cell in enumerate(cells)]
    assert values(record_of(tmp_path, table(rows, "time,glucose mg/dL"))) == expected


def test_translated_clarity_keeps_a_meters_values_out_of_the_series(tmp_path):
    rows = [f"1,{time},Odhad,,,,G7,{value},,,,,," for time, value in READINGS]
    record = record_of(tmp_path, lines(CLARITY_HEADER, *rows, f"2,{at(7)},Krev,,,,G7,250,,,,,,"))
    assert timed(record) == READINGS
    assert noted(record, "neither the sensor's nor a meter's") == 1


def test_lingo_takes_the_limit_from_the_reading_before_and_never_from_a_later_one(tmp_path):
    cells = {0: 3.3, 5: "Out of range", 10: 3.5, 15: 10.9, 120: "Out of range", 125: 11}
    rows = [f"{iso(minutes)}+01:00,{cell}" for minutes, cell in reversed(cells.items())]
    record = record_of(tmp_path, lines("Time of Glucose Reading [T], Measurement(mmol/L)", *rows))
    assert values(record) == pytest.approx(
        [3.3 * 18.016, 55, 3.5 * 18.016, 10.9 * 18.016, 11 * 18.016]
    )
    assert noted(record, "at which end") == 1


def test_translated_mysugr_with_a_pens_total_and_exchanges(tmp_path):
    names = ["Dato", "Tid", "Tags", "Blodsukker (mmol/L)", *(f"kolonne {c}" for c in "abcdefg")]
    names += ["Kulhydrat (BE, Faktor 12)", "Måltid", "Aktivitet", "Intensitet (1: a, 2: b, 3: c)"]
    rows = ["13. apr. 2021;23.10.00;;5,5;4;;;3;1;;;2,5;;;", "13. apr. 2021;23.40.00;;;2;;;;;;;;;;"]
    record = record_of(tmp_path, table(READINGS), lines(";".join(names), *rows))
    assert timed(record, Signal.BOLUS) == [(at(10), 4), (at(40), 2)]
    assert values(record, Signal.CARBS) == [30]
    assert values(record, Signal.FINGER_STICK) == pytest.approx([5.5 * 18.016])


def test_mylife_tells_rows_by_their_unit(tmp_path):
    rows = ["Bolus prolongé;3;U", "Glucides;20;g glucides", "Glycémie;6,0;mmol/L", "Lantus;12;U"]
    rows = [f"mar.;13.04.21;23:{n}0;{row};;" for n, row in enumerate(rows)]
    header = "Jour;Date;Heure;Événement;Valeur;Unité;Information;Note"
    record = record_of(tmp_path, table(READINGS), lines(header, *rows))
    signals = (Signal.BOLUS, Signal.CARBS, Signal.FINGER_STICK, Signal.LONG_ACTING)
    assert [total(record, signal) for signal in signals] == [3, 20, 108.096, 12]


def test_mylife_with_other_columns_warns_of_meals_in_exchanges(tmp_path):
    header = "Notiz;Information;Einheit;Wert;Ereignis;Uhrzeit;Datum;Tag;Mehr"
    rows = ";;U;2;Bolus;23:10;13.04.21;Di.;", ";;BE;3;Kohlenhydrate;23:10;13.04.21;Di.;"
    record = record_of(tmp_path, table(READINGS), lines(header, *rows))
    assert (values(record, Signal.BOLUS), values(record, Signal.CARBS)) == ([2], [])
    assert warnings(record) == ["meals that are not in grams were left out"]


def test_mylife_warns_of_insulin_in_a_unit_that_it_does_not_know(tmp_path):
    header = "Tag;Datum;Uhrzeit;Ereignis;Wert;Einheit;Information"
    rows = "Di.;13.04.21;23:00;Basalrate;1;U/h;", "Di.;13.04.21;23:10;Temporäre Basalrate;50;%;"
    record = record_of(tmp_path, table(READINGS), lines(header, *rows))
    assert noted(record, "not in U or U/h") == len(warnings(record)) == 1


def test_json_after_a_code_fence_names_the_line(tmp_path):
    assert "line 1: JSON allows no" in refusal_of(tmp_path, f"```json\n{pump_history()}\n```")


def test_the_other_files_of_yourloops(tmp_path):
    start = "timestamp,timezoneOffSet,"
    files = {
        "cbg.csv": table(
            [(f"{t.isoformat()}Z", 120, v, "mg/dL") for t, v in READINGS], f"{start}value,units"
        ),
        "basal.csv": lines(
            f"{start}duration_in_milliseconds,rate,deliveryType",
            f"{iso(0)}Z,120,1800000,2,automated",
        ),
        "meals.csv": lines(
            f"{start}inputTimestamp,carbsValue,carbUnit", f"{iso(0)}Z,120,{iso(50)}Z,40,grams"
        ),
        "rescuecarbs.csv": lines(
            f"{start}confirmedCarbs,prescriptor,recommendedCarbs", f"{iso(9)}Z,120,20,auto,15"
        ),
        "alarms.csv": lines(
            f"{start}type,code,acknowledge_status", f"{iso(9)}Z,120,handset,20102,new"
        ),
        "settings-security-basals.csv": lines(f"{start}rate,start", f"{iso(9)}Z,120,0.5,0"),
        "settings-current-parameters.csv": lines(
            "name,value,unit,effectiveDate", f"Weight,83,kg,{iso(0)}Z"
        ),
        "settings-pump.csv": lines(
            "expirationDate,manufacturer,name,swVersion,serialNumber", ",a,b,1,2"
        ),
    }
    result = read(tmp_path, files)
    [record] = result.records
    assert (len(result.skipped), result.failed) == (4, [])
    assert total(record, Signal.BASAL) == 1
    assert timed(record, Signal.CARBS) == [(at(9), 20), (at(50), 40)]


def dexcom(minutes, **fields):
    return {"systemTime": iso(minutes), "displayTime": iso(minutes - 7 * 60), **fields}


def test_dexcoms_api_gives_what_was_shown_and_not_what_was_smoothed_later(tmp_path):
    egvs = [
        dexcom(0, value=50, realtimeValue=47, trend="flat"),
        dexcom(5, value=39, status="low", trend=None),
    ]
    calibrations = {"calibrations": [dexcom(2, value=3.0, unit="mmol/L")]}
    record = record_of(tmp_path, as_json({"unit": "mg/dL", "egvs": egvs}), as_json(calibrations))
    assert timed(record) == [(at(0), 47), (at(5), 40)]
    assert wall_clock(record.readings).iloc[0] == at(-7 * 60)
    assert values(record, Signal.FINGER_STICK) == pytest.approx([3 * 18.016])


@pytest.mark.parametrize("fields", [{"value": 39}, {"trend": None}, {}])
def test_dexcoms_low_is_a_reading_even_if_its_null_fields_are_left_out(tmp_path, fields):
    egvs = [dexcom(0, value=47, trend="flat"), dexcom(5, status="low", **fields)]
    assert values(record_of(tmp_path, as_json({"egvs": egvs}))) == [47, 40]


def test_dexcoms_events_count_from_their_entry_unless_a_later_answer_deletes_them(tmp_path):
    def answer(*records):
        return as_json({"recordType": "event", "records": records})

    dose = dexcom(5, recordId="a", eventType="insulin", eventSubType="fastActing", value="3")
    events = answer(
        dose | {"eventStatus": "created"},
        dose | {"recordId": "b", "eventSubType": "longActing", "value": "18"},
        dexcom(5, recordId="c", eventType="carbs", value="40", recordedSystemTime=iso(35)),
        dexcom(5, recordId="d", eventType="exercise", value="30", unit="minutes"),
    )
    egvs = answer(*(dexcom(5 * n, value=100, trend="flat") for n in range(9)))
    record = record_of(tmp_path, egvs, events, answer(dose | {"eventStatus": "deleted"}), answer())
    assert timed(record, Signal.CARBS) == [(at(35), 40)]
    assert (values(record, Signal.BOLUS), values(record, Signal.LONG_ACTING)) == ([], [18])


def test_studio_follows_its_internal_clock_and_reads_events(tmp_path):
    def reading(n):
        shown = at(5 * n - (60 if n >= 12 else 0))  # the clock is set back
        value = "Low" if n == 3 else 5.5
        return f'<Sensor InternalTime="{at(5 * n + 420)}" DisplayTime="{shown}" Value="{value}"/>'

    def event(kind, text):
        times = f'DisplayTime="{at(-20)}" EventTime="{at(-30)}"'
        return f'<Event {times} EventType="{kind}" Decription="{text}"/>'

    events = event("Carbs", "Carbs 8 grams") + event("Insulin", "Insulin 4.50 units")
    events += event("ExerciseLight", "Exercise Light (30 minutes)")
    readings = "".join(map(reading, range(24)))
    xml = f"<SensorReadings>{readings}</SensorReadings><EventMarkers>{events}</EventMarkers>"
    record = record_of(tmp_path, f"<Patient>{xml}</Patient>")
    assert record.readings["time"].tolist() == [at(5 * n) for n in range(24)]
    assert values(record)[2:4] == pytest.approx([5.5 * 18.016, 40])
    assert timed(record, Signal.CARBS) + timed(record, Signal.BOLUS) == [
        (at(-20), 8),
        (at(-20), 4.5),
    ]


def observation(minutes, code, value, unit="mg/dL", person="a", status="final", **quantity):
    return {
        "resourceType": "Observation",
        "status": status,
        "code": {"coding": [{"code": "other"}, {"system": "http://loinc.org", "code": code}]},
        "subject": {"reference": f"https://example.org/fhir/Patient/{person}"},
        "effectiveDateTime": f"{iso(minutes)}Z",
        "valueQuantity": {"value": value, "code": unit, **quantity},
    }


def test_fhir_keeps_people_codes_and_withdrawn_values_apart(tmp_path):
    resources = [
        {"resourceType": "Patient", "name": [{"family": "Quill"}]},
        observation(0, "99504-3", 50),
        observation(5, "99504-3", 40, comparator="<"),
        observation(10, "99504-3", 300, status="entered-in-error"),
        observation(11, "41653-7", 55),
        observation(15, "97507-8", 150),  # a period's mean
        observation(0, "105272-9", 5, "mmol/L", person="b"),
    ]
    a, b = read(tmp_path, {"Observation.ndjson": lines(*map(json.dumps, resources))}).records
    assert (a.patient, values(a), values(a, Signal.FINGER_STICK)) == ("a", [50, 40], [55])
    assert a.readings["at_limit"].tolist() == [False, True]
    assert (b.patient, values(b)) == ("b", pytest.approx([5 * 18.016]))


def test_fhir_reads_a_low_that_is_given_as_text(tmp_path):
    low = observation(5, "99504-3", None) | {"valueQuantity": None, "valueString": "LOW"}
    assert values(record_of(tmp_path, as_json([observation(0, "99504-3", 47), low]))) == [47, 40]


def pump_history():
    def item(kind, minutes, **fields):
        return {"_type": kind, "timestamp": iso(minutes), **fields}

    return as_json(
        [
            item("BasalProfileStart", 0, rate=1),
            item("Prime", 1, amount=5),
            item("Bolus", 2, amount=3, programmed=3, duration=60),
            item("JournalEntryMealMarker", 3, carb_input=15),
            item("TempBasal", 30, temp="percent", rate=150),
            item("TempBasalDuration", 30 + 1 / 60, **{"duration (min)": 60}),
            item("TempBasal", 70, temp="absolute", rate=0),
            item("TempBasalDuration", 70, **{"duration (min)": 0}),
            item("Bolus", 80, amount=0.2, duration=0, isSMB=True),
        ]
    )


def test_openaps_with_a_schedule_a_cancelled_percentage_and_a_square_bolus(tmp_path):
    record = record_of(tmp_path, table(READINGS), pump_history())
    assert total(record, Signal.BASAL) == (30 + 45) / 60
    assert total(record, Signal.TEMPORARY_BASAL) == 1.5 * 40 / 60
    signals = (Signal.BOLUS, Signal.AUTOMATIC_BOLUS, Signal.EXTENDED_BOLUS, Signal.CARBS)
    assert [total(record, signal) for signal in signals] == [0.2, 0.2, 3, 15]


@pytest.mark.slow
def test_the_audit_cuts_a_pump_history_by_the_wall_clock(tmp_path):
    settings = DataSettings(timezone="Europe/Berlin")
    write(tmp_path / "p", {"a.csv": table(READINGS), "b.json": pump_history()})
    audit = audit_readers(tmp_path, read_path(tmp_path, settings).records, settings)
    assert (audit.leaks, audit.uncut_formats) == ([], set())


def test_androidaps_over_two_uploads(tmp_path):
    def row(minutes, number=None, **fields):
        return {
            "structureVersion": 2,
            "id": number,
            "timestamp": ms(minutes),
            "utcOffset": 7_200_000,
            **fields,
        }

    def upload(**tables):
        return zipped({f"{name}.json": as_json(rows) for name, rows in tables.items()})

    bolus, hour_ms = {"type": "NORMAL", "isBasalInsulin": False}, 3_600_000
    # The record begins at 01:00 on the wall clock.
    blocks = [{"duration": 2 * hour_ms, "amount": 1}, {"duration": 22 * hour_ms, "amount": 2}]
    first = upload(
        ApplicationInfo={"applicationId": "x"},
        GlucoseValues=[row(5 * n, n + 1, value=100, sourceSensor="X") for n in range(25)],
        EffectiveProfileSwitches=[row(0, 1, basalBlocks=blocks, originalPercentage=100)],
        TemporaryBasals=[row(60, 1, isAbsolute=False, rate=50, duration=hour_ms / 2)],
        Boluses=[
            row(1, 1, amount=9, **bolus),
            row(2, 2, amount=0.3, type="SMB"),
            row(3, 3, amount=7, type="PRIMING"),
        ],
        Carbs=[row(1, 1, amount=40, duration=0, dateCreated=ms(31))],
        BolusCalculatorResults=[row(1, 1, carbs=40, totalInsulin=9)],
        TherapyEvents=[row(4, 1, type="FINGER_STICK_BG_VALUE", glucose=5, glucoseUnit="MMOL")],
    )
    second = upload(
        Boluses=[
            row(1, 1, amount=9, version=1, isValid="BS(id=1, isValid=false, amount=9)", **bolus),
            row(1, 4, amount=9, referenceId=1, **bolus),
        ]
    )
    record = record_of(tmp_path, first, second)
    assert (total(record, Signal.BASAL), total(record, Signal.TEMPORARY_BASAL)) == (
        pytest.approx(2, abs=0.01),
        0.5,
    )
    assert values(record, Signal.BOLUS) == values(record, Signal.AUTOMATIC_BOLUS) == [0.3]
    assert timed(record, Signal.CARBS) == [(at(31), 40)]
    assert values(record, Signal.FINGER_STICK) == pytest.approx([5 * 18.016])
    assert not warnings(record)


def xdrip_database(folder, script=""):
    [content] = files_of("xdrip-database").values()
    path = write(folder, {"export.sqlite": content}) / "export.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    return path


def test_a_database_is_read_without_a_trace_even_in_write_ahead_mode(tmp_path):
    script = """
        PRAGMA journal_mode = WAL;
        UPDATE BloodTest SET state = 8;
        UPDATE BgReadings SET calculated_value = 0 WHERE _id = 3;
        INSERT INTO Treatments(timestamp, insulin, insulinJSON) VALUES(1747214000000, 10,
            '[{"insulin":"Fiasp","units":3},{"insulin":"Levemir","units":7}]');
    """
    path = xdrip_database(tmp_path, script)
    before = path.read_bytes(), path.stat().st_mtime_ns, tmp_path.stat().st_mtime_ns
    [record] = read_path(tmp_path, SETTINGS).records
    assert (path.read_bytes(), path.stat().st_mtime_ns, tmp_path.stat().st_mtime_ns) == before
    assert (len(record.readings), values(record, Signal.FINGER_STICK)) == (24, [])
    assert (total(record, Signal.BOLUS), total(record, Signal.LONG_ACTING)) == (4 + 3, 18 + 7)


def test_nothing_that_a_database_defines_is_run(tmp_path):
    script = """
        DROP TABLE Treatments;
        CREATE VIEW Treatments AS WITH RECURSIVE n(timestamp, carbs) AS
            (SELECT 1747214000000, 1 UNION ALL SELECT * FROM n) SELECT * FROM n;
        DROP TABLE BloodTest;
        CREATE TABLE BloodTest(timestamp, state, mgdl AS (state + 99));
        INSERT INTO BloodTest VALUES(1747214000000, 1);
    """
    [record] = read_path(xdrip_database(tmp_path, script), SETTINGS).records
    assert set(record.events["signal"]) == {Signal.GLUCOSE}


def test_a_database_that_is_cut_off_too_large_or_not_xdrips(tmp_path, monkeypatch):
    content = xdrip_database(tmp_path / "a").read_bytes()
    assert "damaged or cut-off" in refusal_of(tmp_path / "cut", content[:3000])
    other = xdrip_database(tmp_path / "b", "DROP TABLE BgReadings").read_bytes()
    result = read(tmp_path / "other", {"cache.db": other})
    assert (len(result.skipped), result.failed) == (1, [])
    monkeypatch.setattr(limits, "FILE_BYTES", len(content) - 1)
    assert "larger than the limit" in refusal_of(tmp_path / "large", content)


def test_a_row_that_asks_for_too_much_memory_costs_only_its_database(tmp_path, monkeypatch):
    def rows(_database, _table, columns, _most):
        if columns:
            raise MemoryError
        return []

    monkeypatch.setattr("glucast.data.readers.parsing.database._rows", rows)
    assert "damaged" in refusal_of(tmp_path / "raw", xdrip_database(tmp_path).read_bytes())


@pytest.mark.slow
def test_a_small_database_whose_pages_repeat_is_stopped(tmp_path):
    """Ten pages each lead to the next one 50 times, so a scan would visit 50**10 pages."""
    path = tmp_path / "made"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "PRAGMA page_size = 512; CREATE TABLE BgReadings(timestamp, calculated_value);"
            "INSERT INTO BgReadings VALUES(1747214000000, 100)"
        )
    content = path.read_bytes()

    def inner_page(child):
        pointer = child.to_bytes(4, "big")
        start = (500).to_bytes(2, "big")
        head = b"\5\0\0" + (49).to_bytes(2, "big") + start + b"\0" + pointer + start * 49
        return head.ljust(500, b"\0") + (pointer + b"\1").ljust(12, b"\0")

    schema = content[:28] + (12).to_bytes(4, "big") + content[32:512]
    pages = schema + b"".join(map(inner_page, range(3, 13))) + content[512:]
    assert "damaged" in refusal_of(tmp_path / "raw", pages)


@pytest.mark.slow
def test_flipped_bytes_in_a_database_give_a_record_or_a_reason(tmp_path):
    chance, content = random.Random(0), xdrip_database(tmp_path / "a").read_bytes()
    files = {}
    for n in range(30):
        flipped = bytearray(content)
        for _ in range(8):  # a page's first bytes say where its cells and its children are
            flipped[
                chance.randrange(0, len(content), 512)
                + chance.choice([chance.randrange(20), chance.randrange(512)])
            ] = chance.randrange(256)
        files[f"{n}/data.sqlite"] = bytes(flipped)
    assert_each_gives_a_record_or_a_reason(tmp_path / "raw", files)


@pytest.mark.parametrize(
    "content",
    [
        '{"resourceType": "Bundle", "entry": [' * 60 + "]}" * 60,
        "<Patient><GlucoseReadings>" + "<a>" * 101 + "</a>" * 101 + "</GlucoseReadings></Patient>",
    ],
    ids=["fhir", "dexcom_studio"],
)
def test_the_limit_on_nesting_holds(tmp_path, content):
    assert "nested deeper" in refusal_of(tmp_path, content)
