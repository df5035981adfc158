"""A population fit holds a bounded sample in memory, and streams everyone from disk."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

from glucast.base.arrays import GrowingColumns
from glucast.base.parallel.jobs import JobRunner
from glucast.base.settings.compute import ComputeSettings
from glucast.base.settings.schema import Settings
from glucast.data.signals.build import build_inputs
from glucast.data.signals.cohort import timelines_of
from glucast.data.signals.timeline import Part
from glucast.forecasting.inference.config import ModelConfig
from glucast.forecasting.inference.trained import TrainedModel
from glucast.forecasting.models.batches import Examples, ShuffledBatches
from glucast.forecasting.models.streaming import Shard, everyone_in
from glucast.forecasting.training.population import fit_population
from glucast.forecasting.training.sample import slots_to_keep, training_sample, training_set_of
from glucast.forecasting.training.workers import Workers
from tests.cohorts import small_cohort
from tests.experiments import small_settings
from tests.forecast_tables import patient_inputs
from tests.workspaces import PATIENTS, reproduce

DAY = 288


def test_a_pool_that_fits_stays_whole_and_long_records_are_cut_first():
    slots = {"long": 400 * DAY, "middle": 60 * DAY, "short": 4 * DAY}
    assert slots_to_keep(slots, 464, seed=0) == slots_to_keep(slots, None, seed=0) == slots
    assert slots_to_keep(slots, 164, seed=0) == slots | {"long": 100 * DAY}
    assert slots_to_keep(slots, 44, seed=0) == slots | {"long": 20 * DAY, "middle": 20 * DAY}


def test_of_too_many_people_some_are_drawn_by_the_seed():
    slots = {f"p{n}": 42 * DAY for n in range(1000)}
    first, second = (slots_to_keep(slots, 1500, seed) for seed in (0, 1))
    assert list(first.values()) == list(second.values()) == [10 * DAY] * 150
    assert len(first.keys() & second.keys()) < 40  # 22.5 by chance


@given(st.lists(st.integers(1, 500 * DAY), min_size=1, max_size=40), st.integers(10, 2000))
def test_the_sample_is_never_empty_nor_over_its_limit(lengths, days):
    slots = {str(place): length for place, length in enumerate(lengths)}
    kept = slots_to_keep(slots, days, seed=0)
    assert min(sum(lengths), (days - 1) * DAY) <= sum(kept.values()) <= days * DAY
    assert all(0 < count <= slots[patient] for patient, count in kept.items())


@given(st.lists(st.integers(0, 5), min_size=1), st.integers(0, 3))
def test_growing_columns_equal_joined_ones_also_with_no_rows_or_no_width(lengths, width):
    chance, table = np.random.default_rng(0), GrowingColumns()
    pieces = [(np.arange(n), chance.random((width, n), np.float32).T) for n in lengths]
    for piece in pieces:
        table.append(*piece)
    for column, parts in zip(table.columns(), zip(*pieces, strict=True), strict=True):
        np.testing.assert_array_equal(column, np.concatenate(parts), strict=True)


def test_a_stretch_spans_both_parts_and_learns_from_no_window_that_it_cut():
    inputs = patient_inputs(np.arange(100 * DAY))
    part = np.where(np.arange(100 * DAY) < 90 * DAY, Part.TRAINING, Part.VALIDATION)
    inputs = replace(inputs, timeline=replace(inputs.timeline, part=part))
    config = ModelConfig.of(Settings(models={"ridge": {"pool_days": 10}}), "ridge")
    (stretch,) = training_sample(config, {"p": 100 * DAY}, lambda _: lambda: inputs, JobRunner())

    assert stretch.history[:, 0].tolist() == list(range(81 * DAY, 91 * DAY))
    assert len(stretch.timeline.origins(Part.VALIDATION)) == DAY
    assert not np.shares_memory(stretch.history, inputs.history)
    known = np.isfinite(stretch.changes(np.arange(DAY), np.array([1])))[:, 0]
    assert known.argmax() == config.model.inputs.steps - 1


def streamed(name, tmp_path, **block):
    """Six people's twelve days, of which memory may hold ten days. Also gives them whole."""
    settings = small_settings(name, {"pool_days": 10, **block})
    config = ModelConfig.of(settings, name)
    _, timelines = timelines_of(small_cohort(6, 12), settings.split, settings.seed)
    whole = {t.patient: build_inputs(t, config.model.inputs) for t in timelines}
    slots = {patient: len(inputs.timeline) for patient, inputs in whole.items()}
    sample = training_set_of(config, slots, lambda p: lambda: whole[p], JobRunner(), tmp_path)
    assert sum(len(inputs.timeline) for inputs in sample) <= 10 * DAY
    return config, sample, list(whole.values())


def rows_of(batch, change):
    """Each window with its context, patient and targets, as bytes."""
    columns = (batch.history.flatten(1), batch.context, batch.patient[:, None], change)
    return [row.tobytes() for row in torch.cat(columns, dim=1).numpy()]


def all_rows(examples):
    return rows_of(*examples[torch.arange(len(examples))])


@pytest.mark.parametrize("run", [1, 61])
def test_the_shards_hold_every_window_once_and_each_is_small_and_from_everyone(tmp_path, run):
    _, sample, whole = streamed("mlp", tmp_path)
    shape = range(1, 7), Part.TRAINING, 12, 6
    shard, rows = Examples(everyone_in(sample), *shape, Shard.first_of(sample, run, 0)), []
    for _ in range(sample.shards):
        assert len(shard) < 10 * DAY * 1.25
        assert len(shard.patient.unique()) == 6
        rows += all_rows(shard)
        shard.next_shard()
    assert sorted(rows) == sorted(all_rows(Examples(whole, *shape)))


def test_a_windows_earlier_steps_keep_their_own_targets_in_a_shard():
    rising = patient_inputs(np.arange(3000.0) ** 2 / 1000)  # no two changes are alike
    rising = replace(rising, timeline=replace(rising.timeline, part=np.zeros(3000, int)))
    shard = Examples([rising], [1], Part.TRAINING, 6, 1, Shard(parts=5, run=3))
    index = torch.arange(len(shard))
    targets = shard.changes_from_last_steps(index, 4).reshape(-1, 4)[:, :-1]
    steps = shard[index][0].history[:, -4:, 0].diff()
    assert 0.2 < targets.isfinite().float().mean() < 0.8
    assert torch.equal(targets[targets.isfinite()], steps[targets.isfinite()])


def test_training_uses_every_shard_before_any_window_repeats(tmp_path):
    _, sample, whole = streamed("mlp", tmp_path)
    shape = range(1, 7), Part.TRAINING, 12, 6
    first = Examples(everyone_in(sample), *shape, Shard.first_of(sample, 1, 0))
    windows = int(0.95 * len(Examples(whole, *shape)))
    batches = ShuffledBatches(first, windows, batch_size=64, seed=0)
    used = [row for batch in batches for row in rows_of(*batch)]
    assert len(set(used)) == len(used) > windows - 64


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ridge", "boosted_trees"])
def test_a_model_that_takes_one_patient_at_a_time_fits_as_with_no_bound(tmp_path, name):
    config, sample, whole = streamed(name, tmp_path)
    bounded, unbounded = (fit_population(config, one, Workers()) for one in (sample, whole))
    assert_equal(bounded.weights, unbounded.weights)
    assert bounded.saw == unbounded.saw


@pytest.mark.slow
def test_a_network_knows_everyone_and_is_fitted_where_the_disk_is(tmp_path):
    config, sample, whole = streamed("mlp", tmp_path)
    elsewhere = Workers(ComputeSettings(scheduler="tcp://127.0.0.1:1"))
    network = fit_population(config, sample, elsewhere).forecaster()
    assert len(sample) < len(whole)
    assert [network.index_of(inputs) for inputs in whole] == [1, 2, 3, 4, 5, 6]


def test_a_run_streams_from_everyone_and_leaves_nothing_of_it_on_disk(tiny_workspace):
    changes = {"pipeline.models": ["ridge"], "models.ridge.pool_days": 10}
    reproduce(tiny_workspace, changes)
    population = tiny_workspace.population("ridge")
    assert set(TrainedModel.load(population).saw) == set(PATIENTS)
    assert not list(population.parent.glob(".*.partial"))
