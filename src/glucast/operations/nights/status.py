"""`glucast status`: the last night, the version in service, and what needs a person's attention.

Silence goes by the data's own clock, so old records can be replayed. Joiners, leavers and drift are
only notes.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from itertools import islice, pairwise
from typing import Any
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from glucast.base.settings.nightly import NightlySettings
from glucast.base.settings.schema import Settings
from glucast.errors import DataError, GlucastError, SettingsError
from glucast.forecasting.inference.manifest import MANIFEST, Manifest
from glucast.operations.monitoring.status import ServiceStatus, service_status
from glucast.operations.nights.record import NightRecord, last_night, now, recorded_nights
from glucast.operations.nights.sharing import fetch_status
from glucast.registry.latest_run import latest_run
from glucast.registry.revision import Revision
from glucast.registry.tags import Registry, Version
from glucast.runs.notices import (
    Alarm,
    Notice,
    Validation,
    data_notices,
    fit_notices,
    latest_validation,
    reading_notices,
    workspace_notices,
)
from glucast.workspace.layout import Workspace

FORMAT_VERSION = 1
DAY = timedelta(days=1)
WALL_CLOCK_LEAD = timedelta(hours=15)  # over UTC: the furthest zone, and an hour to spare
FAR_AHEAD = timedelta(weeks=4)  # of most of the cohort, as when a month or a year is set wrong


@dataclass(frozen=True)
class VersionInService:
    version: str
    model: str
    simulated: bool
    newest_training_data: str | None  # None where its files cannot be read
    training_data_age_days: float | None


@dataclass(frozen=True)
class PatientStatus:
    id: str
    newest_reading: str | None  # on their wall clock
    used: bool
    silent: bool
    clock_ahead: bool


@dataclass(frozen=True)
class Status:
    last_night: NightRecord | None
    in_service: VersionInService | None
    patients: list[PatientStatus]
    notices: list[Notice]
    served: ServiceStatus | None  # how its served forecasts have turned out

    @property
    def alarms(self) -> Counter[Alarm]:
        return Counter(notice.alarm for notice in self.notices if notice.alarm)

    def as_json(self) -> dict[str, Any]:
        night = self.last_night
        internal = {"format_version", "newest_readings", "records", "runner", "alive_at"}
        return {
            "format_version": FORMAT_VERSION,
            "ok": not self.alarms,
            "last_night": night and night.model_dump(mode="json", exclude=internal),
            "in_service": self.in_service and asdict(self.in_service),
            "served": self.served and self.served.as_json(),
            "patients": [asdict(patient) for patient in self.patients],
            "attention": [{"kind": f.alarm, "text": f.text} for f in self.notices if f.alarm],
            "notes": [notice.text for notice in self.notices if not notice.alarm],
        }


def fetched_status(workspace: Workspace) -> Status:
    """Gather the status, with sync on after asking the remotes."""
    try:
        fetch_status(workspace)
    except (GlucastError, OSError) as error:  # the latter on a full disk
        status = workspace_status(workspace)
        status.notices.insert(0, Notice(f"This may be out of date: {error}", Alarm.NOT_FETCHED))
        return status
    return workspace_status(workspace)


def workspace_status(workspace: Workspace) -> Status:
    """Gather the status. It only reads, takes no lock, and works in any state that a run left."""
    notices = []
    try:
        settings = workspace.settings()
    except GlucastError as error:
        settings = Settings()
        notices.append(Notice(str(error), Alarm.BAD_SETTINGS))
    night, validation = last_night(workspace), latest_validation(workspace)
    if night:
        notices += night_notices(night, settings.nightly)

    registry = Registry(workspace.root)
    in_service = None
    if version := registry.promoted:
        trained_up_to = None
        try:
            trained_up_to = _newest_training_data(workspace, version)
        except DataError as error:
            notices.append(
                Notice(f"{version.name} cannot be loaded: {error}", Alarm.VERSION_DAMAGED)
            )
        age_days = None
        if trained_up_to:
            age_days = round((_today() - datetime.fromisoformat(trained_up_to)) / DAY, 1)
        in_service = VersionInService(
            version.name, version.model, version.simulated, trained_up_to, age_days
        )
    else:
        notices.append(Notice("No version is in service.", Alarm.NO_VERSION))
    notices += _refusal(workspace, registry, settings)
    if waiting := registry.awaiting:
        how = f"`glucast approve {waiting.name} --reason TEXT` promotes it"
        text = f"{waiting.name} ({waiting.model}) is awaiting approval. {how}."
        notices.append(Notice(text, Alarm.AWAITING_APPROVAL))

    patients = []
    if validation:
        notices += data_notices(workspace, validation)
        notices += reading_notices(validation)
        patients = _patients(validation, settings.nightly)
        if validation["source"] != "simulated":
            notices += _clocks_ahead(patients)
            notices += _silences(workspace, patients, settings.nightly)
    notices += fit_notices(workspace, settings.deployed_model)
    with suppress(SettingsError):  # which is reported above
        notices += workspace_notices(workspace, settings)
    served = None
    try:
        served = service_status(workspace)
    except GlucastError as error:
        notices.append(Notice(f"The scores of served forecasts cannot be shown: {error}"))
    return Status(night, in_service, patients, notices, served)


def night_notices(night: NightRecord, settings: NightlySettings) -> Iterator[Notice]:
    when = f"{night.started:%Y-%m-%d %H:%M} UTC"
    if night.outcome == "failed":
        yield Notice(f"The night of {when} failed: {night.error}", Alarm.NIGHT_FAILED)
    elif night.outcome == "killed":
        yield Notice(
            f"The night of {when} was killed. The next resumes its work.", Alarm.NIGHT_KILLED
        )
    zone = ZoneInfo(night.timezone or settings.timezone)
    after = night.started + timedelta(minutes=1)  # Prefect may start a night some seconds early
    fields = (night.cron or settings.cron).split()
    cron = " ".join([*fields[5:], *fields[:5]])  # any seconds: last for Prefect, first for CronSim
    try:
        due = next(CronSim(cron, after.astimezone(zone)), None)
    except CronSimError as error:
        yield Notice(f"nightly.cron cannot be read ({error}), so no night is ever seen as overdue.")
    else:
        if due and now() - due > timedelta(hours=settings.overdue_after_hours):
            yield Notice(
                f"A night was due at {due:%Y-%m-%d %H:%M %Z}, and none has started.",
                Alarm.NIGHT_OVERDUE,
            )
    for patient, changes in night.changes.items():
        yield Notice(f"Changed: {patient}: {' '.join(changes)}", Alarm.RECORD_CHANGED)
    for verb, patients in (("Joined", night.joiners), ("Left", night.leavers)):
        if patients:
            yield Notice(f"{verb}: {', '.join(patients)}")
    yield from map(Notice, night.notes)


def _newest_training_data(workspace: Workspace, version: Version) -> str | None:
    """Find the last slot that the version was fitted on. Its files are hashed again."""
    store = Revision(workspace).store
    listing = store.listing(version.md5, version.name)
    files = {name: store.checked(md5, f"{version.name}/{name}") for name, md5 in listing.items()}
    return Manifest.read(files[MANIFEST]).newest_training_slot


def _refusal(workspace: Workspace, registry: Registry, settings: Settings) -> Iterator[Notice]:
    """Report the gate's refusal, for as long as the refused model is the latest run's."""
    try:
        latest = latest_run(workspace)
        md5 = latest.outputs[latest.model_folder(settings.deployed_model)]
    except GlucastError:
        return
    version = registry.holding(md5)
    if version and registry.status(version) == "refused":
        yield Notice(
            f"The gate refused {version.name} ({version.model}). "
            f"`glucast lineage {version.name}` says why.",
            Alarm.CANDIDATE_REFUSED,
        )


def _patients(validation: Validation, settings: NightlySettings) -> list[PatientStatus]:
    """List the patients. Silence goes by the data's clock, so old records can be replayed."""
    newest = {
        p["id"]: datetime.fromisoformat(p["last"]) for p in validation["patients"] if p["last"]
    }
    clock = _cohorts_clock(sorted(newest.values()), settings)
    ahead = {name for name, time in newest.items() if clock is None or time > clock}
    silent = {
        name
        for name, time in newest.items()
        if clock and (clock - time) / DAY > settings.silent_after_days
    }
    return [
        PatientStatus(p["id"], p["last"], p["used"], p["id"] in silent, p["id"] in ahead)
        for p in validation["patients"]
    ]


def _cohorts_clock(newest: list[datetime], settings: NightlySettings) -> datetime | None:
    """Pick the latest of everyone's newest readings that can be believed. They come sorted.

    One from the future cannot. Nor can a minority's that are weeks ahead of all the others,
    unless they are of today: then it is the others who have fallen silent.
    """
    today = _today()
    past = [time for time in newest if time <= today + WALL_CLOCK_LEAD]
    if past and (today - past[-1]) / DAY > settings.silent_after_days:
        for time, following in pairwise(past[len(past) // 2 :]):
            if following - time >= FAR_AHEAD:
                return time
    return max(past, default=None)


def _clocks_ahead(patients: list[PatientStatus]) -> Iterator[Notice]:
    for patient in patients:
        if patient.clock_ahead and patient.newest_reading:
            is_future = datetime.fromisoformat(patient.newest_reading) > _today()
            where = "in the future" if is_future else "weeks ahead of most of the cohort's"
            yield Notice(
                f"Clock ahead: {patient.id}: their newest reading, of {patient.newest_reading}, is "
                f"{where}. Check the device's date, and data.date_order.",
                Alarm.CLOCK_AHEAD,
            )


def _silences(
    workspace: Workspace, patients: list[PatientStatus], settings: NightlySettings
) -> Iterator[Notice]:
    for patient in patients:
        if patient.silent:
            yield Notice(
                f"Silent: {patient.id}: their newest reading, of {patient.newest_reading}, is over "
                f"{settings.silent_after_days:g} days behind the cohort's.",
                Alarm.PATIENT_SILENT,
            )
    nights = (night for night in recorded_nights(workspace) if night.has_new_readings is not None)
    quiet = [not night.has_new_readings for night in islice(nights, settings.silent_after_nights)]
    if sum(quiet) == settings.silent_after_nights:
        yield Notice(
            f"The last {len(quiet)} nights brought no newer reading from anyone.",
            Alarm.COHORT_SILENT,
        )


def _today() -> datetime:
    return now().replace(tzinfo=None)
