"""The whole audit: whom to test, and each step in the pipeline's order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.errors import DataError
from glucast.progress import counted
from glucast.record import Record
from glucast.settings.compute import ComputeSettings
from glucast.settings.schema import Settings
from glucast.signals.cohort import timelines_of
from glucast.signals.declared import check_inputs
from glucast.signals.timeline import Part
from glucast.studies.audit import inputs
from glucast.studies.audit.fits import Cohorts, audit_fit
from glucast.studies.audit.futures import Future, futures_of, scrambled, scrambled_after
from glucast.studies.audit.verdict import Verdict
from glucast.studies.jobs import Cohort, quietly
from glucast.studies.sample import fills_all_parts
from glucast.training.recipe import Recipe
from glucast.training.workers import Workers

ON_CPU = ComputeSettings(accelerator="cpu")  # where a fit repeats itself to the last bit


@dataclass(frozen=True)
class Audit:
    patients: Sequence[str]
    moments: int
    verdicts: Sequence[Verdict]  # a step after one that leaks has none

    @property
    def leaking(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.leaks]


def recipes_of(settings: Settings) -> list[Recipe]:
    """Unknown names are refused. What sees the future is not: the audit is there to find it."""
    recipes = [Recipe.of(settings, name) for name in settings.pipeline.models]
    for recipe in recipes:
        check_inputs(recipe.model.inputs, f"models.{recipe.name}.inputs", causal=False)
    return recipes


def run_audit(records: Sequence[Record], settings: Settings, patients: int) -> Audit:
    recipes = recipes_of(settings)
    records = _varied(records, settings, patients)
    cohorts = _cohorts(records, settings)
    timelines = cohorts.original.patients
    futures = [future for record in records for future in futures_of(record, settings)]
    after_training = [
        scrambled_after(record, timeline, timeline.end_of(Part.TRAINING) - 1, settings)
        for record, timeline in zip(records, timelines, strict=True)
    ]

    grid = Verdict("grid", None, tuple(inputs.grid_leaks(futures)))
    crossings = inputs.split_leaks(timelines, settings.protocol.horizons_min)
    split = Verdict("split", None, tuple(crossings))
    verdicts = [grid, split]
    if not grid.leaks:
        jobs = (
            (_audit_model, recipe, futures, after_training, cohorts, not split.leaks)
            for recipe in recipes
        )
        done = Workers.of(ON_CPU).map(quietly, jobs, len(recipes))
        verdicts += [verdict for own in counted(done, "models", len(recipes)) for verdict in own]
    moments = len({(future.timeline.patient, future.slot) for future in futures})
    return Audit([record.patient for record in records], moments, verdicts)


def _audit_model(
    recipe: Recipe,
    futures: Sequence[Future],
    after_training: Sequence[Future],
    cohorts: Cohorts,
    is_split_sound: bool,
) -> list[Verdict]:
    settings = recipe.model.inputs
    leaks = tuple(inputs.input_leaks(settings, futures))
    leaks = leaks or tuple(inputs.training_only_leaks(settings, after_training))
    target = tuple(inputs.target_leaks(settings, cohorts.original.patients))
    verdicts = [Verdict("inputs", recipe.name, leaks), Verdict("target", recipe.name, target)]
    if leaks or target or not is_split_sound:
        return verdicts  # all that is fitted would move too, and hide the cause
    return verdicts + audit_fit(recipe, cohorts, futures, Workers(ON_CPU))


def _varied(records: Sequence[Record], settings: Settings, count: int) -> list[Record]:
    """Patients who between them have the most kinds of signal, and the shorter records first."""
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
        before = (own.wall_clock < np.datetime64(cutoff) for own in timelines)
        after_cutoff = other_from([int(np.r_[slots, False].argmin()) for slots in before])
    return Cohorts(
        original,
        other_from([timeline.end_of(Part.TRAINING) for timeline in timelines]),
        other_from([timeline.end_of(Part.VALIDATION) for timeline in timelines]),
        after_cutoff,
    )
