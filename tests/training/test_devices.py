"""GPUs and macOS, by imitation: nothing here computes on anything but the CPU."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning_fabric.accelerators import MPSAccelerator
from packaging.requirements import Requirement
from pytorch_lightning import Trainer
from pytorch_lightning.utilities.seed import isolate_rng

from glucast.base.parallel import jobs
from glucast.base.settings.compute import ComputeSettings
from glucast.data.signals.build import build_inputs
from glucast.data.signals.cohort import Cohort, timelines_of
from glucast.errors import SettingsError
from glucast.forecasting.inference.config import ModelConfig
from glucast.forecasting.models import devices, lightning
from glucast.forecasting.models.base import Machine
from glucast.forecasting.models.composite import members_of
from glucast.forecasting.models.devices import Device, device_for
from glucast.forecasting.training.workers import Workers
from glucast.judging import contract
from glucast.research.studies.jobs import ExperimentJob, ExperimentRunner
from tests.cohorts import small_cohort
from tests.experiments import experiment, small_settings
from tests.imitated_gpus import TOO_OLD, has_torch, imitate_old_driver

ROOT = Path(__file__).parents[2]
SHORT = {"training": {"epochs": 1, "windows_per_epoch": 32}}


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(jobs, "_has_run_a_job", threading.Event())
    monkeypatch.setattr(jobs, "loaded_plugins", list)  # an earlier test's may import torch
    caches = devices._claim_least_used, devices._fault_of, devices._say_once
    for cached in caches:
        cached.cache_clear()
    yield
    for cached in caches:
        cached.cache_clear()


@pytest.fixture
def starts(tmp_path):
    """The file that lists each process which tried to start CUDA."""
    return tmp_path / "starts"


@pytest.fixture
def old_driver(monkeypatch, starts):
    imitate_old_driver(monkeypatch, starts)


@pytest.fixture
def two_cards(monkeypatch, starts):
    imitate_old_driver(monkeypatch, starts, cards=2)
    monkeypatch.setattr(devices, "_fault_of", lambda card: None)


def config_of(name):
    return ModelConfig.of(small_settings(name, SHORT if name != "ridge" else {}), name)


def pool_of(patients=1):
    settings = small_settings("mlp")
    return timelines_of(small_cohort(patients), settings.split, settings.seed)[1]


def fitted(accelerator, precision="32-true"):
    config = config_of("mlp")
    forecaster = config.forecaster()
    forecaster.fit(
        [build_inputs(pool_of()[0], config.model.inputs)], Machine(accelerator, precision=precision)
    )
    return forecaster.weights()


@pytest.fixture(scope="module")
def on_plain_cpu():
    return fitted("cpu")


def test_cpu_never_starts_cuda(on_plain_cpu, old_driver, starts):
    np.testing.assert_equal(fitted("cpu"), on_plain_cpu)
    assert not starts.exists()
    assert torch.cuda.is_available()  # again, for whatever the process does next


@pytest.mark.parametrize("precision", ["16-mixed", "bf16-mixed"])
def test_the_cpu_trains_in_32_bits_whatever_is_asked_and_says_so(on_plain_cpu, precision, capsys):
    np.testing.assert_equal(fitted("cpu", precision), on_plain_cpu)
    assert f"Note: compute.precision: {precision} is for GPUs" in capsys.readouterr().err


def test_the_imitated_driver_does_break_lightning(old_driver):
    with pytest.raises(RuntimeError, match="too old"), isolate_rng():
        pass


@pytest.mark.skipif(torch.__version__ < "2.13", reason="AdamW in torch 2.11 starts no CUDA")
def test_the_imitated_driver_does_break_adamw(old_driver):
    with pytest.raises(RuntimeError, match="too old"):
        torch.optim.AdamW([torch.zeros(1)]).step()


def test_auto_tries_the_card_once_falls_back_and_says_why(on_plain_cpu, old_driver, starts, capsys):
    for _ in range(2):
        np.testing.assert_equal(fitted("auto"), on_plain_cpu)
    assert starts.read_text().split() == [str(os.getpid())]
    (note,) = capsys.readouterr().err.splitlines()
    assert note.startswith("Note: Networks train on the CPU:")
    assert note.endswith(f"cannot use GPU 0. {TOO_OLD}")


@pytest.mark.parametrize("accelerator", ["cuda", "gpu"])
def test_a_card_that_was_asked_for_is_not_replaced_in_silence(accelerator, old_driver):
    with pytest.raises(SettingsError, match=r"compute\.accelerator: .*too old"):
        fitted(accelerator)


def test_the_refusal_comes_before_personal_fits_which_would_survive_it(old_driver):
    with pytest.raises(SettingsError, match="too old"):
        Workers(ComputeSettings(accelerator="cuda")).for_fits_of([config_of("mlp").forecaster()])


def test_with_no_card_auto_is_silent_and_a_gpu_is_refused(monkeypatch, starts, capsys):
    imitate_old_driver(monkeypatch, starts, cards=0)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert device_for(Machine("auto")) == Device("cpu")
    for accelerator in ("gpu", "cuda", "mps"):
        with pytest.raises(SettingsError, match=f"finds no '{accelerator}' device"):
            device_for(Machine(accelerator))
    assert not capsys.readouterr().err
    assert not starts.exists()


@pytest.mark.slow
def test_the_contract_fits_on_the_cpu_where_a_fit_repeats_itself(two_cards, starts):
    contract.fit("mlp", SHORT)
    assert not starts.exists()


def test_only_cards_that_are_here_count(two_cards):
    assert device_for(Machine("auto", devices=(1, 2, 3))) == Device("cuda", 1, gpu_count=1)
    with pytest.raises(SettingsError, match=r"compute\.devices: .*\[0, 1\]"):
        device_for(Machine("auto", devices=(2,)))


@pytest.mark.slow
def test_separate_processes_take_the_least_used_card_and_free_it_when_killed(two_cards):
    context = multiprocessing.get_context("fork")
    taken, processes = context.SimpleQueue(), []

    def stage():
        taken.put([device_for(Machine("auto", devices=(0, 1))).card for _ in range(2)])
        threading.Event().wait()

    def cards_of_a_new_stage():
        processes.append(context.Process(target=stage))
        processes[-1].start()
        return taken.get()

    try:
        assert [cards_of_a_new_stage() for _ in range(4)] == [[0, 0], [1, 1], [0, 0], [1, 1]]
        processes[1].kill()
        processes[1].join()
        assert cards_of_a_new_stage() == [1, 1]
    finally:
        for process in processes:
            process.kill()
            process.join()


@pytest.mark.parametrize(
    ("model", "compute", "processes"),
    [
        ("ensemble", {}, 1),
        ("ensemble", {"devices": 2}, 2),
        ("ensemble", {"devices": (0, 0, 1, 1)}, 4),
        ("ensemble", {"accelerator": "cpu"}, 16),
        ("ridge", {}, 16),
    ],
)
def test_there_is_a_process_for_each_gpu_and_not_each_core(model, compute, processes, two_cards):
    many_cores = Workers(ComputeSettings(**compute), cores=16)
    assert many_cores.for_fits_of([config_of(model).forecaster()]).cores == processes


def test_the_ensembles_personal_regressions_keep_every_core(two_cards):
    tuned = members_of(config_of("ensemble").forecaster(), fine_tuned=True)
    assert Workers(cores=16).for_fits_of(tuned).cores == 16


def test_a_card_that_fails_costs_no_cores_and_is_tried_in_another_process(old_driver, starts):
    chosen = Workers(cores=16).for_fits_of([config_of("mlp").forecaster()])
    assert (chosen.cores, chosen.compute.accelerator) == (16, "cpu")
    (process,) = starts.read_text().split()
    assert process != str(os.getpid())


@pytest.mark.slow
def test_every_fit_of_an_ensemble_goes_to_the_one_card_from_one_process(two_cards, monkeypatch):
    asked = []  # a fit in another process would not show here

    def trainer_on_the_cpu(accelerator, devices, **options):
        asked.append((accelerator, devices))
        return Trainer(accelerator="cpu", devices=1, **options)

    monkeypatch.setattr(lightning, "Trainer", trainer_on_the_cpu)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    block = {"pretrained": False, "networks": 2, "boosting": {"rounds": 1}, **SHORT}
    experiment(small_cohort(2), "ensemble", block, Workers(ComputeSettings(devices=(1,)), 16))
    assert asked == [("cuda", [1])] * 4  # two members and two patients


@pytest.mark.slow
def test_the_jobs_of_a_search_share_one_card_from_one_process(two_cards):
    def process_of(job, workers):
        return {"process": os.getpid()}

    cohort = Cohort(pool_of(), pool_of())
    jobs = [ExperimentJob(config_of(name), cohort) for name in ("mlp", "gru")]
    results = ExperimentRunner(process_of, Workers(cores=16), None).run(jobs, "trials")
    assert results == [{"process": os.getpid()}] * 2


def workers_are_forks():
    return all(Workers(cores=2).map(has_torch, [()] * 2, 2))


@pytest.mark.slow
def test_a_batch_is_not_forked_after_a_single_job_ran_here_beside_a_card(two_cards):
    assert workers_are_forks()
    list(Workers(cores=2).map(has_torch, [()], 1))
    assert not workers_are_forks()


def test_forks_end_once_cuda_has_started_and_go_on_where_there_is_no_card(monkeypatch, starts):
    imitate_old_driver(monkeypatch, starts, cards=0)
    list(Workers().map(has_torch, [()], 1))
    assert jobs.can_fork()
    monkeypatch.setattr(torch.cuda, "_initialized", True)
    assert not jobs.can_fork()


FORK_SERVER = """
import json, os, sys
from pathlib import Path
from pytest import MonkeyPatch
from glucast.runs.forkserver import SettingsCheck, check_settings
from glucast.forecasting.models.catalog import ARCHITECTURES
from tests.imitated_gpus import imitate_old_driver
nvml = os.environ.get("PYTORCH_NVML_BASED_CUDA_CHECK")
imitate_old_driver(MonkeyPatch(), Path(sys.argv[1]))
params = json.dumps({"pipeline": {"models": list(ARCHITECTURES)}})
slow = check_settings(SettingsCheck(Path.cwd(), params, [])).slow
import glucast.cli.app, glucast.forecasting.models.lightning
import glucast.runs.stages.train, glucast.runs.stages.personalize
print(json.dumps([nvml, slow]))
"""


@pytest.mark.slow
def test_all_that_the_fork_server_checks_and_imports_starts_no_cuda(starts):
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTORCH_")}
    command = [sys.executable, "-c", FORK_SERVER, starts]
    counts_without_starting, slow = json.loads(subprocess.check_output(command, cwd=ROOT, env=env))
    assert "ensemble" in slow
    assert counts_without_starting == "1"  # for a plug-in that asks `is_available` on import
    assert not starts.exists()


def test_a_mac_trains_on_the_cpu_unless_asked(on_plain_cpu, monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    np.testing.assert_equal(fitted("auto"), on_plain_cpu)
    assert {device_for(Machine(asked)).accelerator for asked in ("gpu", "mps")} == {"mps"}


@pytest.mark.parametrize(
    ("system", "kernel", "pin"),
    [
        ("linux", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.140-1 (2025-05-22)", "==2.13.0"),
        ("darwin", "Darwin Kernel Version 22.6.0: Wed Jul  5 22:22:05 PDT 2023", "==2.11.0"),
        ("darwin", "Darwin Kernel Version 23.6.0: Mon Jul 29 21:14:30 PDT 2024", "==2.13.0"),
    ],
)
def test_each_system_has_one_pin_of_torch(system, kernel, pin):
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if line.startswith("torch==")]
    machine = {"sys_platform": system, "platform_version": kernel}
    assert [str(each.specifier) for each in pins if each.marker.evaluate(machine)] == [pin]
