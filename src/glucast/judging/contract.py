"""The contract test: what every model, signal, format and metric must do, also a plug-in."""

from collections.abc import Mapping, Sequence
from contextlib import chdir
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from glucast.base.extensions.finding import PLUGINS, Plugin, PluginKind, find_plugins
from glucast.base.extensions.loading import build, load
from glucast.base.files import write_bytes, write_json
from glucast.base.settings.base import PARAMS, merged, parse
from glucast.base.settings.compute import ON_CPU
from glucast.base.settings.schema import Settings
from glucast.base.settings.simulator import SimulatorSettings
from glucast.data.readers.folder import read_path
from glucast.data.record import Record
from glucast.data.signals.cohort import timelines_of
from glucast.data.signals.timeline import Part
from glucast.data.simulator.cohort import simulate
from glucast.errors import CheckFailed
from glucast.forecasting.inference.trained import TrainedModel
from glucast.forecasting.models.catalog import architecture_of, forecaster_class
from glucast.forecasting.training.checks import check_model
from glucast.forecasting.training.experiment import Experiment, run_experiment
from glucast.forecasting.training.workers import Workers
from glucast.judging.metrics import Metric
from glucast.judging.scoring import score_forecasts

Block = Mapping[str, Any]


def check_plugin(
    plugin: str | Path, settings: Block | None = None, *, sample: str | Path | None = None
) -> None:
    """Raise `CheckFailed` unless a plug-in keeps its kind's contract, on two simulated people.

    `plugin` is its file, or the name of an installed one. `settings` is its block of `params.yaml`.
    A format also needs `sample`, a file for it to read.
    """
    path, block = Path(plugin), dict(settings or {})
    example = Path(sample).resolve() if sample else None
    with TemporaryDirectory() as folder:  # a workspace with the plug-in and its neighbours
        root = Path(folder)
        for file in path.parent.glob("*.py") if path.is_file() else ():
            write_bytes(root / PLUGINS / file.name, file.read_bytes())
        found = find_plugins(root=root).get(path.stem)
        if found is None:
            raise CheckFailed(f"{plugin}: no such file, and no installed plug-in of that name.")
        load(found)
        sections: dict[str, Any] = (
            {} if found.kind is PluginKind.MODEL else {"plugins": {found.name: block}}
        )
        write_json(root / PARAMS, sections)
        write_json(root / "dvc.yaml", {})
        with chdir(root):
            if found.kind is PluginKind.MODEL:
                check_forecaster(found.name, block)
            elif found.kind is PluginKind.SIGNAL:
                inputs = {"inputs": {"history": [], "context": [found.name]}}
                check_ignores_the_future(
                    fit("ridge", inputs, **sections), "ridge", inputs, **sections
                )
            elif found.kind is PluginKind.FORMAT:
                _check_format(found, example)
            else:
                _check_metric(found, block)


def check_forecaster(name: str, block: Block | None = None) -> Experiment:
    """Check that a model learns, saves, loads, repeats itself and ignores the future."""
    result = fit(name, block)
    ceiling = result.model.forecaster().error_ceiling
    share = rmse_at_30_min(result) / rmse_at_30_min(fit("persistence"))
    _require(
        share <= ceiling,
        f"{name}: its RMSE is {share:.2f} of persistence's, above its error_ceiling of {ceiling}",
    )

    table = result.forecasts()
    is_inside = table["forecast"].between(table["lower"], table["upper"]).all()
    _require(is_inside, f"{name}: a forecast is no number, or lies outside its own interval")
    _require(table["low_risk"].between(0, 1).all(), f"{name}: a risk is not between 0 and 1")

    with TemporaryDirectory() as folder:
        result.model.save(Path(folder, "model"))
        loaded = Experiment(TrainedModel.load(Path(folder, "model")), result.cohort)
    _require(loaded.forecasts().equals(table), f"{name}: saved and loaded, it forecasts otherwise")
    check_ignores_the_future(result, name, block)
    return result


def check_ignores_the_future(
    first_fit: Experiment, name: str, block: Block | None = None, **sections: Any
) -> None:
    """Alter each patient's values after a moment of their own, and fit again from nothing.

    The earlier forecasts can only be equal if fits also repeat exactly.
    """
    moments = {
        inputs.patient: inputs.timeline.time[inputs.timeline.origins(Part.TEST)[100 + 77 * n]]
        for n, inputs in enumerate(first_fit.cohort)
    }
    records = [_altered_after(record, moments[record.patient]) for record in _cohort()]
    first, second = first_fit.forecasts(), fit(name, block, records, **sections).forecasts()
    past = first["origin"] <= first["patient"].map(moments)
    _require(not first[~past].equals(second[~past]), f"{name}: other readings change no forecast")
    _require(
        first[past].equals(second[past]),
        f"{name}: the future changed a forecast, or two fits with one seed differ",
    )


def fit(
    name: str, block: Block | None = None, records: Sequence[Record] | None = None, **sections: Any
) -> Experiment:
    """Fit a model quickly, with its `test_settings` under `block`."""
    small = forecaster_class(architecture_of(name, block or {})).test_settings
    settings = parse(Settings, {"models": {name: merged(small, block or {})}, **sections})
    patients, training_set = timelines_of(records or _cohort(), settings.split, settings.seed)
    return run_experiment(check_model(settings, name), patients, training_set, Workers(ON_CPU))


def rmse_at_30_min(result: Experiment) -> float:
    errors = []
    for inputs in result.cohort:
        forecaster, origins = (
            result.model.forecaster(inputs.patient),
            inputs.timeline.origins(Part.TEST),
        )
        error = forecaster.predict(inputs, origins).change_mg_dl - inputs.changes(
            origins, forecaster.steps_ahead
        )
        errors.append(error[:, forecaster.horizons_min.index(30)])
    return float(np.sqrt(np.nanmean(np.concatenate(errors) ** 2)))


def _check_format(plugin: Plugin, sample: Path | None) -> None:
    if sample is None:
        raise CheckFailed(f"{plugin.name}: a format needs a `sample` file.")
    result = read_path(sample, Settings().data)
    if not result.records:
        raise CheckFailed(f"{plugin.name}: no readings were read. {result.refusal(sample)}")
    read_as = {record.format for record in result.records}
    _require(read_as == {plugin.name}, f"{plugin.name}: the sample was read as {min(read_as)}")

    with TemporaryDirectory() as folder:
        other = Path(folder, "other.csv")
        other.write_text(
            "timestamp,glucose\n"
            + "".join(f"2024-03-04 10:{5 * n:02},{100 + n}\n" for n in range(12))
        )
        read_as = {record.format for record in read_path(other, Settings().data).records}
    _require(read_as == {"table"}, f"{plugin.name}: it takes a plain table for its own")


def _check_metric(plugin: Plugin, block: Block) -> None:
    _require(
        plugin.kind is PluginKind.METRIC,
        f"{plugin.origin}: it assigns none of {', '.join(PluginKind)}",
    )
    metric = {plugin.name: build(plugin, PluginKind.METRIC, block, Metric)}
    result = fit("persistence")
    first, second = (
        score_forecasts(result.forecasts(), result.cohort, metric).horizons[30][plugin.name]
        for _ in range(2)
    )
    _require(first is not None, f"{plugin.name}: it gives no number for persistence's forecasts")
    _require(first == second, f"{plugin.name}: the same forecasts give two values")


@cache
def _cohort() -> Sequence[Record]:
    return list(simulate(SimulatorSettings(patients=2, days=8)))


def _altered_after(record: Record, moment: np.datetime64) -> Record:
    events = record.events.copy()
    later = events["time"] > moment
    events.loc[later, "value"] = events.loc[later, "value"] * 1.3 + 7
    return replace(record, events=events)


def _require(holds: object, failure: str) -> None:
    if not holds:
        raise CheckFailed(f"{failure}.")
