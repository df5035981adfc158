"""Clearing what earlier runs left behind: claims of dead processes, and unlisted models."""

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from glucast.files import PARTIAL_SUFFIX, write_text
from glucast.workspace.layout import Workspace


def tracks_raw_files(workspace: Workspace) -> bool:
    pointer = workspace.raw.with_suffix(".dvc")
    return pointer.exists() and not re.search(r"nfiles: 0\b", pointer.read_text())


def clear_dvc_claims(workspace: Workspace) -> None:
    """Drop DVC's list of busy paths, unless a live `dvc` made it. Call it under DVC's own lock.

    DVC asks for this to be done by hand when the list is cut off, or when the process id of a
    killed run is in use again, as is usual in a container.
    """
    claims = workspace.root / ".dvc/tmp/rwlock"
    if not claims.exists():
        return
    for pid in set(re.findall(r'"pid": (\d+)', claims.read_text(errors="replace"))):
        with suppress(psutil.Error):
            if any(Path(word).name == "dvc" for word in psutil.Process(int(pid)).cmdline()):
                return
    claims.unlink()


def clear_git_locks(workspace: Workspace) -> None:
    """Remove the lock files of a git command that was killed."""
    folder = workspace.root / ".git"
    locks = [*folder.glob("*.lock"), *folder.glob("refs/**/*.lock")]
    if locks and not any(
        (process.info["name"] or "").startswith("git")
        and Path(process.info["cwd"] or "").is_relative_to(workspace.root)
        for process in psutil.process_iter(["name", "cwd"])
    ):
        for lock in locks:
            lock.unlink(missing_ok=True)


def clear_partial_files(workspace: Workspace) -> None:
    """Remove half-written outputs. Call it only while no stage runs."""
    for folder in ("", "data", "data/*", "data/inputs/*", "models", "reports"):
        for path in workspace.root.glob(str(Path(folder, f".*{PARTIAL_SUFFIX}"))):
            if not path.is_relative_to(workspace.raw):
                _remove(path)


def clear_unlisted_models(workspace: Workspace, listed: tuple[str, ...]) -> None:
    """Make the workspace as if only `listed` had ever run. DVC's run cache keeps the others."""
    unlisted = set(_models_on_disk(workspace)) - set(listed)
    for model in unlisted:
        for output in (
            workspace.population,
            workspace.model,
            workspace.forecasts,
            workspace.scores,
        ):
            _remove(output(model))
        _remove(workspace.inputs(model).parent)

    lock = workspace.root / "dvc.lock"
    if lock.exists():
        text = lock.read_text("utf-8")
        entry = r"(?m)^  (?:features|train|personalize|forecast|evaluate)@(\w+):\n(?:    .*\n)*"
        kept = re.sub(entry, lambda found: found[0] if found[1] in listed else "", text)
        if kept != text:
            write_text(lock, kept)


def _models_on_disk(workspace: Workspace) -> Iterator[str]:
    # Not `models/`, where a user may keep a folder that no stage made.
    for folder in ("inputs", "population", "forecasts", "scores"):
        yield from (path.stem for path in (workspace.root / "data" / folder).glob("[a-z]*"))


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
