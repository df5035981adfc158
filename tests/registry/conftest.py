import os
import time

import pytest

from glucast.registry.gate import review_candidate
from glucast.workspace.results import commit_results
from tests.workspaces import DAYS, copy_of, extend, made_once, reproduce, run_in_process


@pytest.fixture(scope="session")
def history_original(promoted_original, tmp_path_factory):
    """v1 promoted; v2, with weights held at zero, refused; v3, with a new day, promoted.

    Made once for all test processes. Do not change it.
    """

    def make(folder):
        workspace = copy_of(promoted_original, folder)
        good = workspace.params.read_text()

        reproduce(workspace, {"models.ridge.alpha": 1e12, "models.ridge.personal_alpha": 1e12})
        commit_results(workspace, "Hold the weights at zero")
        review_candidate(workspace)

        workspace.params.write_text(good)
        extend(workspace, "ann", DAYS + 1)
        reproduce(workspace)
        run_in_process(workspace, "promote", "--reason", "A new day")  # commits by itself

    return made_once(tmp_path_factory, "history", make)


@pytest.fixture
def history(history_original, tmp_path):
    return copy_of(history_original, tmp_path / "my study")


@pytest.fixture
def quick_clock(monkeypatch):
    """Tags need seconds between them. This clock skips ahead where the real one would wait."""

    class Clock:
        ahead_s = 0.0

        def time(self):
            return time.time() + self.ahead_s

        def sleep(self, seconds):
            self.ahead_s += seconds

    clock = Clock()
    monkeypatch.setattr("glucast.registry.tags.time", clock)
    return clock


@pytest.fixture
def flip():
    """Changes the last digit in a file, keeping its size and its time."""

    def flip_one_byte(path):
        content, before = bytearray(path.read_bytes()), path.stat()
        position = max(content.rfind(digit) for digit in b"0123456789")
        content[position] ^= 1
        path.chmod(0o644)
        path.write_bytes(content)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    return flip_one_byte
