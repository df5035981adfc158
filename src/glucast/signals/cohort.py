"""A cohort's timelines: each patient whole, and what may be pooled of them."""

from collections.abc import Iterable

from glucast.record import Record
from glucast.settings.protocol import SplitSettings
from glucast.signals.grid import to_timeline
from glucast.signals.split import pooled, split_timeline
from glucast.signals.timeline import Timeline


def timelines_of(
    records: Iterable[Record], settings: SplitSettings, seed: int
) -> tuple[list[Timeline], list[Timeline]]:
    """The patients, and the pool."""
    patients = [
        split_timeline(
            to_timeline(record),
            settings,
            seed,
            record.test_start and record.test_start.to_datetime64(),
        )
        for record in records
    ]
    return patients, [part for timeline in patients if (part := pooled(timeline, settings))]
