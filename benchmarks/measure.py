"""What the benchmarks share: timing a command, making a workspace, and checking targets."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

GLUCAST = str(Path(sys.executable).with_name("glucast"))


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gb: float  # resident memory, summed over the command and all its children


def measure(*command: object, cwd: Path | None = None) -> Cost:
    start = time.perf_counter()
    process = psutil.Popen([str(word) for word in command], cwd=cwd, stdout=subprocess.DEVNULL)
    peak = 0
    while True:
        resident = 0
        with suppress(psutil.NoSuchProcess):
            for member in (process, *process.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    resident += member.memory_info().rss
        peak = max(peak, resident)
        with suppress(psutil.TimeoutExpired):
            if status := process.wait(0.2):
                sys.exit(f"{command} ended with status {status}")
            return Cost(time.perf_counter() - start, peak / 1e9)


def azt1d_copy(azt1d: Path, folder: Path) -> Path:
    """AZT1D without subject 8, whose values are already interpolated."""
    return shutil.copytree(
        azt1d, folder, ignore=shutil.ignore_patterns("Subject 8"), copy_function=shutil.copyfile
    )


def new_workspace(folder: Path, data: Path | None = None) -> Path:
    measure(GLUCAST, "init", folder, *(("--data", data) if data else ()))
    return folder


def fit_seconds(workspace: Path, model: str) -> float:
    """How long the model's population and personal fits took, with their calibration."""
    stages = json.loads((workspace / "reports/run.json").read_text())["stages"]
    return sum(stages[f"{stage}@{model}"]["seconds"] for stage in ("train", "personalize"))


class Targets:
    """Prints each figure beside its target. `finish` exits 1 if any was missed."""

    def __init__(self) -> None:
        self.missed = False

    def at_most(self, label: str, value: float, limit: float) -> None:
        self._show(label, value, f"at most {limit:g}", value <= limit)

    def at_least(self, label: str, value: float, limit: float) -> None:
        self._show(label, value, f"at least {limit:g}", value >= limit)

    def finish(self) -> None:
        sys.exit(int(self.missed))

    def _show(self, label: str, value: float, target: str, met: bool) -> None:
        print(f"{label}: {value:.5g} ({target}){'' if met else '  MISSED'}", flush=True)
        self.missed |= not met
