"""One person's record, for a forecast: from their files, or from the pipeline's own records."""

from pathlib import Path

from glucast.errors import DataError
from glucast.readers.folder import Reading, read_file
from glucast.readers.merge import merge
from glucast.readers.patients import by_patient
from glucast.readers.sources import files_under
from glucast.record import INDEX, Record, load_records, read_index
from glucast.settings.base import suggestion
from glucast.settings.data import DataSettings

UTC_FORMATS = {"nightscout", "tidepool"}
NAMED_AT_MOST = 12


def read_person(path: Path, patient: str | None, settings: DataSettings) -> Record:
    """`patient` picks one of several people, or names the only one.

    Any file of theirs that cannot be read is an error, since it may hold the newest readings.
    """
    if (path / INDEX).is_file() and any(path.glob("*.parquet")):
        chosen = _choose(path, patient, [entry["id"] for entry in read_index(path)["patients"]])
        return next(record for record in load_records(path) if record.patient == chosen)

    reading = Reading()
    logs = [log for file in files_under(path) for log in read_file(file, settings, reading)]
    people = by_patient(logs)
    is_their_folder = path.is_dir() and path.resolve().name == patient
    whole = len(people) <= 1 and (patient not in people or not path.is_dir())
    for failure in reading.failed:
        if is_their_folder or whole or failure.patient == patient:
            raise DataError(f"{path / failure.file if path.is_dir() else path}: {failure.reason}")
    if not logs:
        why = "".join(f": {file.reason}" for file in reading.skipped if not path.is_dir())
        raise DataError(f"{path}: holds no data that glucast reads{why}")
    if patient is None or not (is_their_folder or whole):
        patient = _choose(path, patient, list(people))
        logs = people[patient]
    try:
        return merge(patient, logs, settings)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error


def in_utc(record: Record) -> bool:
    """Whether the record's times are in UTC even when no zone is known."""
    return bool(UTC_FORMATS.intersection(record.format.split("+")))


def _choose(path: Path, patient: str | None, known: list[str]) -> str:
    if patient is None and len(known) == 1:
        return known[0]
    if patient is None:
        some = ", ".join(known[:NAMED_AT_MOST]) + ", ..." * (len(known) > NAMED_AT_MOST)
        raise DataError(f"{path}: holds {len(known)} people. Say which patient: {some}")
    if patient not in known:
        raise DataError(f"{path}: holds no patient {patient!r}. {suggestion(patient, known)}")
    return patient
