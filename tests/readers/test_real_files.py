"""Real exports and data sets, against answers that were computed with other code."""

import pytest

from glucast.readers.folder import read_path
from glucast.readers.summary import summarise
from glucast.record import Signal
from glucast.settings.data import DataSettings

EXPORTS = {
    "clarity_g6_resaved.csv": (3922, 124.4, {"bolus_units": 128.5, "long_acting_units": 357}),
    "clarity_g5_tabs.txt": (1411, 101.7, {}),
    "libreview_libre3.csv": (4305, 86.4, {"first": "1961-04-12T22:30:00"}),
    "libre_desktop_mmol.txt": (1265, 98.1, {}),
    "carelink_guardian_eu.csv": (1245, 117.1, {}),
    "nightscout": (576, 123.2, {"bolus_units": 19.5, "carbs_g": 195}),
    "tidepool.json": (976, 141.3, {"bolus_units": 722.05}),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(shared, name):
    readings, mean_mg_dl, others = EXPORTS[name]
    [patient] = summarise(read_path(shared / "exports" / name, DataSettings()))["patients"]
    assert patient["readings"] == readings
    assert patient["mean_mg_dl"] == pytest.approx(mean_mg_dl, abs=0.3)
    assert {key: patient[key] for key in others} == others


@pytest.mark.parametrize(
    ("path", "patients"),
    [
        ("azt1d/CGM Records/Subject 14", ["azt1d-14"]),
        ("t1d_uom/Glucose Data/UoMGlucose2304.csv", ["uom-2304"]),
        ("hupa_ucm", ["hupa-0001", "hupa-0002", "hupa-0009"]),
        ("shanghai_t1dm", ["shanghai-1001", "shanghai-1002"]),
    ],
)
def test_data_sets(shared, path, patients):
    reading = read_path(shared / "data" / path, DataSettings())
    assert [record.patient for record in reading.records] == patients
    assert not reading.failed


def test_d1namo_tells_sensor_from_finger(shared):
    [record] = read_path(shared / "data/d1namo", DataSettings()).records
    assert (len(record.readings), len(record.of(Signal.FINGER_STICK))) == (1413, 25)
