"""Every network on a GPU and on the CPU, for speed and for results. It needs no data.

python -m benchmarks.gpu [--accelerator cuda|mps] [--data FOLDER]

A GPU adds in another order and draws other random numbers, so its fit is like one from another
seed. Each network is therefore fitted twice on the CPU, to show how far two seeds lie apart.
"""

import argparse
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from benchmarks.measure import Targets
from glucast.base.settings.base import parse
from glucast.base.settings.compute import ComputeSettings
from glucast.base.settings.schema import Settings
from glucast.base.settings.simulator import SimulatorSettings
from glucast.data.readers.folder import read_path
from glucast.data.record import Record
from glucast.data.signals.cohort import timelines_of
from glucast.data.simulator.cohort import simulate
from glucast.errors import GlucastError
from glucast.forecasting.models.base import Machine
from glucast.forecasting.models.catalog import ARCHITECTURES, forecaster_class
from glucast.forecasting.models.devices import device_for
from glucast.forecasting.models.neural import NeuralForecaster
from glucast.forecasting.training.checks import check_model
from glucast.forecasting.training.experiment import run_experiment
from glucast.forecasting.training.workers import Workers
from glucast.research.studies.jobs import mean_rmse_mg_dl, validation_scores

# The GPU's RMSE may exceed the worse CPU seed's by this share. It is there to catch a broken fit.
TOLERANCE = 0.05
VARIANTS = {
    "dilated_lstm": {"type": "dilated_rnn", "cell": "lstm"},
    "dilated_gru": {"type": "dilated_rnn", "cell": "gru"},
    "narx_closed": {"type": "narx", "loop": "closed"},
    "pretrained_anew": {"type": "pretrained", "start": "scratch"},
}
TINY = {"training": {"epochs": 1, "windows_per_epoch": 64}}


@dataclass(frozen=True)
class Fit:
    seconds: float  # for the population and personal fits, with one process
    rmse_mg_dl: float  # on validation data
    forecasts_mg_dl: np.ndarray
    faults: list[str]  # of personal fits, which a run survives


def networks() -> dict[str, dict]:
    """The block of settings of each model that trains a network."""
    plain = [name for name in ARCHITECTURES if issubclass(forecaster_class(name), NeuralForecaster)]
    return {name: {} for name in (*plain, "ensemble")} | VARIANTS


def fit(name: str, block: dict, records: list[Record], compute: ComputeSettings, seed: int) -> Fit:
    settings = parse(Settings, {"models": {name: block}, "seed": seed})
    timelines = timelines_of(records, settings.split, 0)
    start = time.perf_counter()
    experiment = run_experiment(check_model(settings, name), *timelines, Workers(compute))
    return Fit(
        time.perf_counter() - start,
        mean_rmse_mg_dl(validation_scores(experiment)),
        experiment.forecasts()["forecast"].to_numpy(),
        [patient.fault for patient in experiment.model.patients.values() if patient.fault],
    )


def apart_mg_dl(first: Fit, second: Fit) -> float:
    return float(np.abs(first.forecasts_mg_dl - second.forecasts_mg_dl).mean())


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--accelerator", default="gpu", choices=["gpu", "cuda", "mps", "cpu"])
    add("--device", type=int, default=0, help="which CUDA card")
    add("--precision", default="32-true", choices=["32-true", "bf16-mixed", "16-mixed"])
    add("--data", type=Path, help="exports to use instead of the simulated cohort")
    add("--models", nargs="+", choices=networks(), default=networks(), metavar="NAME")
    add("--tiny", action="store_true", help="only show that every network runs")
    return parser.parse_args()


def main() -> None:
    chosen = options()
    cpu = ComputeSettings(accelerator="cpu")
    gpu = ComputeSettings(
        accelerator=chosen.accelerator, devices=(chosen.device,), precision=chosen.precision
    )
    device = device_for(Machine(gpu.accelerator, devices=(chosen.device,)))
    on_cuda = device.accelerator == "cuda"
    hardware = torch.cuda.get_device_name(device.card) if on_cuda else device.accelerator
    print(f"torch {torch.__version__}: {hardware} at {gpu.precision}, against one core")
    if chosen.data:
        records = list(read_path(chosen.data, Settings().data).records)
    else:
        size = {"patients": 1, "days": 4} if chosen.tiny else {}
        records = list(simulate(SimulatorSettings(**size)))
    for compute in (cpu, gpu):  # so that no timed fit pays for loading a library
        fit("lstm", TINY, records[:1], compute, 0)

    print(
        "| Model | CPU, s | GPU, s | Speed-up | RMSE: CPU | second seed | GPU "
        "| From the CPU's forecasts: second seed | GPU |"
    )
    ratios, failures = {}, []
    for name in chosen.models:
        block = networks()[name] | (TINY if chosen.tiny else {})
        first, second = (fit(name, block, records, cpu, seed) for seed in (0, 1))
        try:
            tried = fit(name, block, records, gpu, 0)
        except Exception as error:  # the other networks are still worth checking
            failures.append(f"{name}: {type(error).__name__}: {error}")
            continue
        failures += [f"{name}, in a personal fit: {fault}" for fault in tried.faults]
        ratios[name] = tried.rmse_mg_dl / max(first.rmse_mg_dl, second.rmse_mg_dl)
        figures = [first.seconds, tried.seconds, first.seconds / tried.seconds]
        figures += [each.rmse_mg_dl for each in (first, second, tried)]
        figures += [apart_mg_dl(first, second), apart_mg_dl(first, tried)]
        print(f"| `{name}` |", *(f"{figure:.2f} |" for figure in figures), flush=True)

    targets = Targets()
    for failure in failures:
        print(failure)
    targets.at_most("Fits that failed on the GPU", len(failures), 0)
    for name, ratio in ratios.items():
        targets.at_most(f"{name}: RMSE over the worse CPU seed's", ratio, 1 + TOLERANCE)
    targets.finish()


if __name__ == "__main__":
    try:
        main()
    except GlucastError as refused:
        print(refused, file=sys.stderr)
        sys.exit(refused.exit_status)
