import socket
import subprocess
import sys
import threading

import pytest
import torch
from distributed import Client, LocalCluster

from glucast.errors import SettingsError
from glucast.settings.compute import ComputeSettings
from glucast.training import workers
from glucast.training.workers import Workers
from tests.cohorts import small_cohort
from tests.experiments import experiment

SHORT = {"epochs": 1, "windows_per_epoch": 64}
BLOCK = {
    "boosting": {"rounds": 3},
    "personal": {"method": "fine_tune", "keep": "always"},
    "training": SHORT,
}


def forecasts(workers):
    return experiment(small_cohort(), "ensemble", BLOCK, workers).forecasts()


@pytest.fixture(scope="module")
def local():
    return forecasts(Workers())


def test_the_number_of_cores_changes_nothing_also_after_torch_has_started_threads(local):
    torch.set_num_threads(2)
    torch.rand(1000, 1000).exp()
    assert forecasts(Workers(cores=2)).equals(local)


def test_dask_gives_the_local_forecasts_also_when_a_worker_dies_in_a_fit(local, tmp_path):
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--nthreads", "2", "--name"]
        processes = {
            name: subprocess.Popen([*command, name], cwd=tmp_path, stderr=subprocess.DEVNULL)
            for name in ("first", "second")
        }
        finished = threading.Event()

        def kill_a_busy_worker():
            while not finished.wait(0.02):
                for worker in list(cluster.scheduler.workers.values()):
                    if worker.processing:
                        return processes[worker.name].kill()
            return None

        try:
            client.wait_for_workers(2, timeout=120)
            remote = Workers(ComputeSettings(scheduler=address))
            assert forecasts(remote).equals(local)

            threading.Thread(target=kill_a_busy_worker).start()
            assert forecasts(remote).equals(local)
            assert sum(process.poll() is None for process in processes.values()) == 1
        finally:
            finished.set()
            for process in processes.values():
                process.kill()
                process.wait()


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.5)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        compute = ComputeSettings(scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
        with pytest.raises(SettingsError, match=r"compute\.scheduler: no Dask workers"):
            list(Workers(compute).map(abs, [(1,)], 1))
