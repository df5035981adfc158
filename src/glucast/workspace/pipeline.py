"""DVC's pipeline, one stage at a time: what `dvc repro` does before and after each command.

A `dvc repro` process for each stage would spend a second or more on loading DVC and parsing
`dvc.lock`. Here both are loaded once. DVC still decides what is stale, restores from its run
cache and stores the outputs.
"""

import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dvc.exceptions import DvcException
from dvc.repo import Repo, lock_repo
from dvc.stage.cache import RunCacheNotFoundError
from dvc.stage.serialize import to_lockfile
from dvc.utils.serialize import dumps_yaml

from glucast.errors import DataError
from glucast.files import write_text
from glucast.workspace.dvc import DvcError
from glucast.workspace.layout import Workspace
from glucast.workspace.leftovers import clear_dvc_claims, tracks_raw_files


@dataclass(frozen=True)
class Command:
    line: str
    folder: Path


class Pipeline:
    """The stages of `dvc.yaml`. Its methods may be called from any thread."""

    def __init__(self, repo: Repo) -> None:
        self._repo = repo
        self._turn = threading.Lock()
        self._tried: set[str] = set()
        self._stages = {stage.name: stage for stage in repo.stage.collect("dvc.yaml")}
        self._file = next(iter(self._stages.values())).dvcfile
        self._locked = dict(self._file.lockfile_contents.get("stages", {}))
        names = {stage: name for name, stage in self._stages.items()}
        self.needs: dict[str, list[str]] = {
            name: [names[other] for other in repo.index.graph.successors(stage) if other in names]
            for name, stage in self._stages.items()
        }

    def is_stale(self, name: str) -> bool:
        with self._turn, _translated():
            return not self._stages[name].frozen and self._stages[name].changed()

    def restore(self, name: str) -> bool:
        """Clear the stage's outputs, and bring them back from the run cache if it has them."""
        stage = self._stages[name]
        with self._turn, _translated():
            stage.remove_outs()
            # On a second try the stage holds the new inputs' hashes beside the old outputs',
            # and DVC would take those outputs for current.
            if name not in self._tried:
                self._tried.add(name)
                # DVC raises TypeError over the empty entry that a kill or a full disk can leave.
                with suppress(RunCacheNotFoundError, TypeError):
                    self._repo.stage_cache.restore(stage)
                    return True
            stage.save_deps()
            return False

    def commands(self, name: str) -> list[Command]:
        stage = self._stages[name]
        lines = stage.cmd if isinstance(stage.cmd, list) else stage.cmd.splitlines()
        return [Command(line, Path(stage.wdir)) for line in lines]

    def inputs_moved(self, name: str) -> bool:
        """Whether an input changed since `restore`. The outputs must not be stored if so."""
        with self._turn, _translated():
            return any(dep.workspace_status() for dep in self._stages[name].deps)

    def store(self, name: str) -> None:
        stage = self._stages[name]
        with self._turn, _translated():
            all_cached = all(out.use_cache or out.is_metric or out.is_plot for out in stage.outs)
            stage.save(run_cache=all_cached)
            stage.commit()
            self._locked |= to_lockfile(stage)

    def write_lock(self) -> None:
        """Write `dvc.lock` whole and in `dvc.yaml`'s order, so that it shows no history."""
        with self._turn:
            entries = {name: self._locked[name] for name in self._stages if name in self._locked}
            before = self._file.lockfile_contents
            if list(entries.items()) != list(before.get("stages", {}).items()):
                text = dumps_yaml({"schema": "2.0", **before, "stages": entries})
                write_text(Path(self._file.path).with_suffix(".lock"), text)


@contextmanager
def open_pipeline(workspace: Workspace) -> Iterator[Pipeline]:
    """Hold DVC's lock throughout. After a kill, the run cache has what `dvc.lock` missed."""
    with open_repo(workspace) as repo:
        pipeline = Pipeline(repo)
        try:
            yield pipeline
        finally:
            pipeline.write_lock()


@contextmanager
def open_repo(workspace: Workspace, config: dict[str, Any] | None = None) -> Iterator[Repo]:
    for library in ("dvc", "dvc_data", "dvc_objects"):
        logging.getLogger(library).setLevel(logging.CRITICAL)  # also turns off their bars
    with (
        chdir(workspace.root),
        _translated(),
        Repo(str(workspace.root), config=config, _wait_for_lock=True) as repo,
        lock_repo(repo),
    ):
        clear_dvc_claims(workspace)
        yield repo


def track_raw_data(workspace: Workspace) -> None:
    """Bring `data/raw.dvc` up to date with the folder."""
    if not workspace.raw.exists() and tracks_raw_files(workspace):
        raise DataError(
            f"{workspace.raw} is missing, but data/raw.dvc lists files in it. "
            "Get them with `dvc pull`, or from the local cache with `dvc checkout`."
        )
    workspace.raw.mkdir(parents=True, exist_ok=True)
    with open_repo(workspace) as repo:
        is_tracked = workspace.raw.with_suffix(".dvc").exists()
        if not is_tracked or repo.stage.load_one("data/raw.dvc").changed():
            repo.add("data/raw", relink=False)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (DvcException, sqlite3.Error) as error:
        cause = f": {error.__cause__}" if error.__cause__ else ""
        raise DvcError(f"DVC: {error}{cause}") from error
