"""The whole audit: whom to test, and each step in the pipeline's order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from glucast.base.progress import counted, quietly
from glucast.base.settings.compute import ON_CPU
from glucast.base.settings.schema import Settings
from glucast.data.record import Record
from glucast.data.signals.cohort import Cohort, fills_all_parts, timelines_of
from glucast.data.signals.features.declared import check_inputs
from glucast.data.signals.timeline import Part
from glucast.errors import DataError
from glucast.forecasting.inference.config import ModelConfig
from glucast.forecasting.training.workers import Workers
from glucast.judging.leakage import inputs
from glucast.judging.leakage.fits import Cohorts, audit_fit
from glucast.judging.leakage.futures import Future, futures_of, scrambled, scrambled_after
from glucast.judging.leakage.readers import audit_readers
from glucast.judging.leakage.verdict import LeakageResult


@dataclass(frozen=True)
class Audit:
    patients: Sequence[str]
    moments: int
    verdicts: Sequence[LeakageResult]  # a step after one that leaks has none
    raw_moments: int = 0  # at which raw files were cut and read again
    uncut_formats: Sequence[str] = ()  # with files that cannot be cut

    @property
    def leaking(self) -> list[LeakageResult]:
        return [verdict for verdict in self.verdicts if verdict.leaks]


def configs_of(settings: Settings) -> list[ModelConfig]:
    """Give each model's settings. Leaky inputs are let through, for the audit to find."""
    configs = [ModelConfig.of(settings, name) for name in settings.pipeline.models]
    for config in configs:
        check_inputs(config.model.inputs, f"models.{config.name}.inputs", causal=False)
    return configs


def run_audit(
    records: Sequence[Record], settings: Settings, patients: int, raw: Path | None = None
) -> Audit:
    """Audit the pipeline on `patients` people. With their `raw` folder, audit the readers too."""
    configs = configs_of(settings)
    chosen = _varied(records, settings, patients)
    audit = _audit_records(chosen, settings, configs)
    if raw is None:
        return audit
    readers = audit_readers(raw, _with_every_format(chosen, records), settings.data)
    return replace(
        audit,
        verdicts=[LeakageResult("readers", None, tuple(readers.leaks)), *audit.verdicts],
        raw_moments=readers.moments,
        uncut_formats=sorted(readers.uncut_formats),
    )


def _with_every_format(chosen: Sequence[Record], records: Sequence[Record]) -> list[Record]:
    """Add to `chosen` the shortest record of each format that they lack."""
    longest_first = sorted(records, key=lambda record: -len(record.events))
    by_format = {record.format: record for record in longest_first}
    for record in chosen:
        by_format.pop(record.format, None)
    return [*chosen, *by_format.values()]


def _audit_records(
    records: Sequence[Record], settings: Settings, configs: Sequence[ModelConfig]
) -> Audit:
    cohorts = _cohorts(records, settings)
    timelines = cohorts.original.patients
    futures = [future for record in records for future in futures_of(record, settings)]
    after_training = [
        scrambled_after(record, timeline, timeline.end_of(Part.TRAINING) - 1, settings)
        for record, timeline in zip(records, timelines, strict=True)
    ]

    grid = LeakageResult("grid", None, tuple(inputs.grid_leaks(futures)))
    crossings = inputs.split_leaks(timelines, settings.protocol.horizons_min)
    split = LeakageResult("split", None, tuple(crossings))
    verdicts = [grid, split]
    if not grid.leaks:
        jobs = (
            (_audit_model, config, futures, after_training, cohorts, not split.leaks)
            for config in configs
        )
        done = Workers.of(ON_CPU).map(quietly, jobs, len(configs))
        verdicts += [result for model in counted(done, "models", len(configs)) for result in model]
    moments = len({(future.timeline.patient, future.slot) for future in futures})
    return Audit([record.patient for record in records], moments, verdicts)


def _audit_model(
    config: ModelConfig,
    futures: Sequence[Future],
    after_training: Sequence[Future],
    cohorts: Cohorts,
    is_split_sound: bool,
) -> list[LeakageResult]:
    settings = config.model.inputs
    leaks = tuple(inputs.input_leaks(settings, futures))
    leaks = leaks or tuple(inputs.training_only_leaks(settings, after_training))
    target = tuple(inputs.target_leaks(settings, cohorts.original.patients))
    verdicts = [
        LeakageResult("inputs", config.name, leaks),
        LeakageResult("target", config.name, target),
    ]
    if leaks or target or not is_split_sound:
        return verdicts  # all that is fitted would move too, and hide the cause
    return verdicts + audit_fit(config, cohorts, futures, Workers(ON_CPU))


def _varied(records: Sequence[Record], settings: Settings, count: int) -> list[Record]:
    """Choose patients who between them have the most kinds of signal, shorter records first."""
    horizon_min = settings.protocol.horizons_min[0]
    in_order = settings.split.model_copy(update={"random": False})
    usable = [record for record in records if fills_all_parts(record, in_order, horizon_min)]
    if not usable:
        raise DataError(
            "No patient has enough readings in each of the training, validation and test parts "
            "for an audit. Add data, or change split."
        )
    pooled = {timeline.patient for timeline in timelines_of(usable, in_order, 0)[1]}
    kinds = {record.patient: set(record.events["signal"].unique()) for record in usable}
    waiting = sorted(usable, key=lambda record: (len(record.readings), record.patient))
    chosen: list[Record] = []
    covered: set[str] = set()
    while waiting and len(chosen) < count:
        ranks = [(r.patient in pooled, len(kinds[r.patient] - covered)) for r in waiting]
        chosen.append(waiting.pop(ranks.index(max(ranks))))
        covered |= kinds[chosen[-1].patient]
    return sorted(chosen, key=lambda record: record.patient)


def _cohorts(records: Sequence[Record], settings: Settings) -> Cohorts:
    original = Cohort(*timelines_of(records, settings.split, settings.seed))
    timelines = original.patients

    def other_from(firsts: Sequence[int]) -> Cohort:
        others = (
            scrambled(record, timeline.time[max(first - 1, 0)])
            for record, timeline, first in zip(records, timelines, firsts, strict=True)
        )
        return Cohort(*timelines_of(others, settings.split, settings.seed))

    after_cutoff = None
    if cutoff := settings.split.population_cutoff:
        before = (timeline.wall_clock < np.datetime64(cutoff) for timeline in timelines)
        after_cutoff = other_from([int(np.r_[slots, False].argmin()) for slots in before])
    return Cohorts(
        original,
        other_from([timeline.end_of(Part.TRAINING) for timeline in timelines]),
        other_from([timeline.end_of(Part.VALIDATION) for timeline in timelines]),
        after_cutoff,
    )
