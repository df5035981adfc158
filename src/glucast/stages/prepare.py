"""Validated records to split timelines, and the pool that population models learn from."""

from glucast.files import replacing
from glucast.record import load_records
from glucast.signals.cohort import timelines_of
from glucast.signals.timeline import save_timelines
from glucast.workspace.layout import Workspace


def run(workspace: Workspace) -> None:
    settings = workspace.settings()
    patients, pool = timelines_of(load_records(workspace.validated), settings.split, settings.seed)
    with replacing(workspace.timelines.parent) as scratch:
        save_timelines(scratch / workspace.timelines.name, patients)
        save_timelines(scratch / workspace.pooled_timelines.name, pool)
