import gc
import os
import shutil
import signal
import ssl
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import settings

from glucast.runs.prefect_api import QUIET
from tests.startup import handover

# Prefect reads these on import. The profile of whoever runs the tests must not count.
os.environ.update(QUIET, PREFECT_PROFILES_PATH=str(Path(tempfile.mkdtemp(), "profiles.toml")))
for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "GLUCAST_NOTIFY_URL"):
    os.environ.pop(name, None)

# Tests compare fits to the last bit and imitate cards, so only those that ask see a real one.
os.environ.setdefault("REAL_CUDA_DEVICES", os.environ.get("CUDA_VISIBLE_DEVICES", "0"))
os.environ["CUDA_VISIBLE_DEVICES"] = ""

# Idle threads of the numeric libraries sleep, where they would spin on another worker's core.
os.environ.update(OPENBLAS_THREAD_TIMEOUT="4", OMP_WAIT_POLICY="passive")

# git, DVC and SQLite wait for the disk at each step, so workspaces go into memory if there is room.
_MEMORY = Path("/dev/shm")
if (
    _MEMORY.is_dir()
    and shutil.disk_usage(_MEMORY).free > 6e9
    and not os.statvfs(_MEMORY).f_flag & os.ST_NOEXEC
):
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", str(_MEMORY))

_paths = (str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH"))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, _paths))

# Tests that were started in the background would hand down a Ctrl-C that is ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)

gc.set_threshold(100_000)  # as the command has it
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

_COMMAND_SERVER = "TESTS_COMMAND_SERVER"
SLOW_FIXTURES = {"tiny_original", "prefect_env", "shared", "released"}
# Each file goes to one process, and these go first, so that all processes end together.
LONGEST_FIRST = (
    "nights/test_sync",
    "test_docs",
    "running/test_recovery",
    "nights/",
    "running/",
    "leakage/",
    "research/",
    "consent/",
    "training/test_workers",
    "stored/",
    "models/",
    "test_wheel",
    "plugins/",
    "registry/",
    "serving/",
)


def pytest_configure(config):
    # One warm process serves all test processes, which inherit its address.
    if "PYTEST_XDIST_WORKER" not in os.environ:
        from tests.launchers import command_server

        stack = ExitStack()
        config.add_cleanup(stack.close)
        os.environ[_COMMAND_SERVER] = stack.enter_context(command_server())


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    items.sort(key=_turn)
    gc.freeze()


def pytest_runtest_teardown():
    # DVC leaves a file here for each folder that it hashes, and each look-up walks them all.
    if memory := sys.modules.get("fsspec.implementations.memory"):
        memory.MemoryFileSystem.store.clear()


def pytest_sessionfinish():
    gc.freeze()  # or pytest's last collections would walk all of torch, Prefect and the rest


def _turn(item):
    starts = (item.nodeid.startswith(f"tests/{path}") for path in LONGEST_FIRST)
    return [*starts, True].index(True)


@pytest.fixture(scope="session")
def shared():
    """The folder that holds the real `data/` and `exports/`."""
    folder = os.environ.get("GLUCAST_SHARED")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("set GLUCAST_SHARED to a folder with the real data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def tiny_original(tmp_path_factory):
    """A finished and committed workspace, made once for all test processes. Do not change it."""
    from tests.workspaces import finished_workspace, made_once

    return made_once(tmp_path_factory, "tiny", finished_workspace)


@pytest.fixture(scope="session")
def promoted_original(tiny_original, tmp_path_factory):
    """The same, with its model in service as v1."""
    from tests.workspaces import copy_of, made_once, run_in_process

    def promoted(folder):
        run_in_process(copy_of(tiny_original, folder), "promote")

    return made_once(tmp_path_factory, "promoted", promoted)


@pytest.fixture
def tiny_workspace(tiny_original, tmp_path):
    """This test's own copy of the finished workspace, under a path with a space."""
    from tests.workspaces import copy_of

    return copy_of(tiny_original, tmp_path / "my study")


@pytest.fixture
def promoted_workspace(promoted_original, tmp_path):
    from tests.workspaces import copy_of

    return copy_of(promoted_original, tmp_path / "my study")


@pytest.fixture(scope="session", autouse=True)
def own_dvc_databases(tmp_path_factory):
    """DVC would keep one for each test's workspace, for good, in a folder of the system."""
    with patch.dict(os.environ, DVC_SITE_CACHE_DIR=str(tmp_path_factory.mktemp("dvc"))):
        yield


@pytest.fixture(scope="session", autouse=True)
def one_tls_context():
    """Each of many HTTP clients would read all the root certificates again."""
    with patch.object(ssl, "create_default_context", cache(ssl.create_default_context)):
        yield


@pytest.fixture(scope="session", autouse=True)
def one_search_for_callbacks():
    """For each of many fits, Lightning would read every installed package's entry points."""
    if registry := sys.modules.get("lightning_fabric.utilities.registry"):
        registry.entry_points = cache(registry.entry_points)


@pytest.fixture(scope="session", autouse=True)
def warm_stages():
    from tests.launchers import launcher_for

    with patch("glucast.runs.session.Launcher", launcher_for):
        yield


@pytest.fixture
def warm_commands(monkeypatch):
    """`dvc` and the stages that it starts skip their imports. Not for a test of how they start."""
    if sys.platform == "linux":  # elsewhere, system libraries do not survive a fork
        monkeypatch.setenv(handover.ADDRESS, os.environ[_COMMAND_SERVER])


@pytest.fixture(scope="session")
def prefect_env(tmp_path_factory):
    """Variables that point a command at one shared Prefect server, which saves it seconds."""
    from glucast.runs.prefect_api import loopback_server, wait_for_server

    home = tmp_path_factory.mktemp("prefect")
    with loopback_server(home, home / "server.log") as url:
        wait_for_server(url, home / "server.log")
        yield {"PREFECT_API_URL": url, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}


@pytest.fixture
def flow_cli(prefect_env, monkeypatch):
    """Like `cli`, also for the commands that run flows: `run` and `schedule --once`."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from tests.workspaces import run_in_process

    def run(place, *words, status=0, env=()):
        # Python would hand this workspace the flows of the last one, or the checkout's.
        for name in [name for name in sys.modules if name.partition(".")[0] in ("flows", "tasks")]:
            del sys.modules[name]
        path = [folder for folder in sys.path if not Path(folder, "flows").is_dir()]
        with patch.object(sys, "path", path), patch.dict(os.environ, env):
            return run_in_process(place, *words, status=status)

    for name, value in prefect_env.items():
        monkeypatch.setenv(name, value)
    with temporary_settings({PREFECT_API_URL: prefect_env["PREFECT_API_URL"]}):
        yield run


@pytest.fixture
def cli():
    """Runs a glucast command in this process, and checks its exit status."""
    from tests.workspaces import run_in_process

    return run_in_process


@pytest.fixture
def released(tmp_path):
    """A workspace as release 0.1 made it: like `tiny_workspace`, with v1 promoted."""
    from tests.workspaces import stored_workspace

    return stored_workspace("v1", tmp_path)
