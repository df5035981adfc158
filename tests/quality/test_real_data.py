import numpy as np
import pytest

from glucast.quality.interpolation import real_readings
from glucast.quality.validator import Validator
from glucast.readers.folder import read_path
from glucast.settings.data import DataSettings
from glucast.settings.validation import ValidationSettings


def records_in(path):
    records = read_path(path, DataSettings()).records
    assert records
    return records


def test_of_azt1d_only_subject_8_loses_readings(shared):
    cohort = {record.patient: record for record in records_in(shared / "data/azt1d")}
    verdict = Validator(ValidationSettings()).judge(cohort.pop("azt1d-8"))
    assert (verdict.used, verdict.findings[0].check) == (False, "real_share")
    assert len(cohort) == 24
    for record in cohort.values():
        assert len(real_readings(record).events) == len(record.events)


@pytest.mark.parametrize(
    "folder", ["data/t1d_uom/Glucose Data", "data/shanghai_t1dm", "data/d1namo", "exports"]
)
def test_real_sensors_pass_whole(shared, folder):
    validator = Validator(ValidationSettings())
    for record in records_in(shared / folder):
        verdict = validator.judge(record)
        assert verdict.used
        assert len(verdict.record.events) == len(record.events)


def test_hupa_ucm_keeps_its_real_readings_only(shared):
    validator = Validator(ValidationSettings())
    mostly_real, every_third, lines = map(validator.judge, records_in(shared / "data/hupa_ucm"))
    assert [verdict.used for verdict in (mostly_real, every_third, lines)] == [True, True, False]
    assert 0.85 < len(mostly_real.record.readings) / 4096 < 0.925  # the share of whole numbers
    assert 0.95 < len(every_third.record.readings) / (3181 / 3) <= 1
    for verdict in (mostly_real, every_third):
        assert np.all(verdict.record.readings["value"] % 1 == 0)
