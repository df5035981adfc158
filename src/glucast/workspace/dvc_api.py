"""Drive DVC from Python. No other module imports it.

Little of what this calls is documented, so DVC is pinned to the minor version that
`tests/workspace/test_dvc_api.py` has passed with.

A `dvc repro` process for each stage would spend a second or more on loading DVC and parsing
`dvc.lock`. Here both are loaded once. DVC still decides what is stale, restores from its run
cache and stores the outputs.
"""

import io
import json
import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import chdir, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from dvc.config import Config, NoRemoteError
from dvc.exceptions import DvcException, ReproductionError, UploadError
from dvc.fs import localfs
from dvc.ignore import DvcIgnoreFilter
from dvc.repo import Repo, lock_repo
from dvc.stage.cache import RunCacheNotFoundError, RunCacheNotSupported
from dvc.stage.exceptions import StageCmdFailedError
from dvc.stage.serialize import to_lockfile
from dvc.utils import strictyaml
from dvc.utils.serialize import _yaml, dumps_yaml
from dvc_data.hashfile.db import get_index, get_odb
from dvc_data.hashfile.tree import Tree

from glucast.base.files import write_text
from glucast.errors import SettingsError
from glucast.workspace.dvc import Command, DvcError
from glucast.workspace.layout import RAW, RAW_POINTER, Workspace
from glucast.workspace.lockfile import parser_for
from glucast.workspace.trash import open_trash

OBJECTS = "files/md5"  # below the top of a cache or a remote

_dvcs_parse_yaml, _dvcs_validate = _yaml.parse_yaml, strictyaml.validate
_found_valid: deque[tuple[Any, str]] = deque(maxlen=32)  # each a schema and a text


def _parse_yaml_once(text: str, path: str, typ: str = "safe") -> Any:
    """Parse each text once. DVC would parse `params.yaml` five times for each stage."""
    if typ == "safe":
        with suppress(SettingsError):  # DVC has its own words for it
            return parser_for(path)(text, path) or {}
    return _dvcs_parse_yaml(text, path, typ)


def _validate_once(data: Any, schema: Any, text: str | None = None, **place: Any) -> Any:
    """Check each file's text once. DVC would check `dvc.lock` again for each of its commands."""
    if text is None:
        return _dvcs_validate(data, schema, **place)
    if not any(known is schema and seen == text for known, seen in tuple(_found_valid)):
        _dvcs_validate(data, schema, text, **place)
        _found_valid.append((schema, text))
    return data  # which DVC uses as it was read, where it gives the text


_yaml.parse_yaml = strictyaml.parse_yaml = _parse_yaml_once
strictyaml.validate = _validate_once


@dataclass(frozen=True)
class StageOutput:
    path: Path
    md5: str | None  # as `dvc.lock` recorded it
    is_cached: bool


@dataclass(frozen=True)
class Remote:
    name: str
    url: str


class Pipeline:
    """The stages of `dvc.yaml`. Its methods may be called from any thread."""

    def __init__(self, repo: Repo, discard: Callable[[Path], None] | None = None) -> None:
        self._repo, self._discard = repo, discard
        self._turn = threading.Lock()
        self._tried: set[str] = set()
        self._stages = {stage.name: stage for stage in _stages_of(repo)}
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

    def is_always_run(self, name: str) -> bool:
        stage = self._stages[name]
        return not stage.frozen and (stage.always_changed or stage.is_callback)

    def changes(self, name: str, *, as_recorded: bool = False) -> Iterator[str]:
        """Yield the paths that make a stage stale, as `dvc status` lists them. For one thread only.

        With `as_recorded`, what DVC caches is taken to be as `dvc.lock` has it, and an input
        that is missing from this clone is no change.
        """
        stage = self._stages[name]
        if stage.frozen:
            return
        if stage.changed_stage():
            yield "dvc.yaml"
        for entry in (*stage.deps, *stage.outs):
            if self._differs_as_recorded(entry) if as_recorded else entry.status():
                yield entry.def_path

    def _differs_as_recorded(self, entry: Any) -> bool:
        if not entry.IS_DEPENDENCY:
            return bool(entry.is_metric and not entry.use_cache and entry.workspace_status())
        path, read = Path(entry.fs_path), entry.hash_info.value
        cached = {Path(out.fs_path): out for out in self._repo.index.outs if out.use_cache}
        if out := cached.get(path):
            # Data that DVC has stored before is another commit's, left by `git checkout`.
            is_new = out.stage.is_data_source and out.exists and out.changed_checksum()
            return out.hash_info.value != read or (
                is_new and not out.cache.exists(out.get_hash().value)
            )
        if held := {p.name: o.hash_info.value for p, o in cached.items() if p.parent == path}:
            return entry.meta.nfiles == len(held) and _folder_hash(held) != read
        if any(path.is_relative_to(other) or other.is_relative_to(path) for other in cached):
            return False  # a part of an output has no hash of its own on record
        return bool(entry.exists and entry.workspace_status())

    def outputs(self, name: str) -> list[StageOutput]:
        return [
            StageOutput(Path(out.fs_path), out.hash_info.value, out.use_cache)
            for out in self._stages[name].outs
        ]

    def dropped_outputs(self) -> dict[str, list[StageOutput]]:
        """List the outputs in `dvc.lock` of the stages that `dvc.yaml` no longer has."""
        root = Path(self._repo.root_dir)
        return {
            name: [StageOutput(root / o["path"], o.get("md5"), True) for o in entry.get("outs", ())]
            for name, entry in self._locked.items()
            if name not in self._stages
        }

    def restore(self, name: str) -> bool:
        """Clear the stage's outputs, and bring them back from the run cache if it has them."""
        stage = self._stages[name]
        with self._turn, _translated():
            for path in (Path(out.fs_path) for out in stage.outs if not out.persist):
                if self._discard and path.is_dir() and not path.is_symlink():
                    self._discard(path)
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
        """Say whether an input changed since `restore`. The outputs must not be stored if so."""
        with self._turn, _translated():
            return any(dep.workspace_status() for dep in self._stages[name].deps)

    def store(self, name: str) -> None:
        stage = self._stages[name]
        with self._turn, _translated():
            all_cached = all(out.use_cache or out.is_metric or out.is_plot for out in stage.outs)
            stage.save(run_cache=all_cached)
            stage.commit()
            self._locked |= to_lockfile(stage)

    def add_raw_data(self) -> None:
        """Run `dvc add data/raw` in the middle of a run, which already holds DVC's lock."""
        with self._turn, _translated():
            self._repo.add(RAW, relink=False)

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
    """Open the pipeline under DVC's lock. After a kill, the run cache has what `dvc.lock` lacks."""
    with _open_repo(workspace) as repo, open_trash(workspace) as discard:
        pipeline = Pipeline(repo, discard)
        try:
            yield pipeline
        finally:
            pipeline.write_lock()


@contextmanager
def read_pipeline(workspace: Workspace) -> Iterator[Pipeline]:
    """Open the pipeline to ask about it. Nothing is written, so it does not wait for a run."""
    with _open_repo(workspace, locked=False) as repo:
        yield Pipeline(repo)


def repro(workspace: Workspace, target: str) -> int:
    """Run `dvc repro TARGET`. Gives the exit status of the stage that failed, or 0."""
    with _open_repo(workspace) as repo:
        try:
            repo.reproduce(target)
        except ReproductionError as error:
            if not isinstance(error.__cause__, StageCmdFailedError):
                raise
            return int(str(error.__cause__).rpartition(" ")[2])  # DVC keeps it nowhere else
    return 0


def add_raw_data(workspace: Workspace) -> None:
    """Run `dvc add data/raw`, if it has changed."""
    with _open_repo(workspace) as repo:
        is_tracked = (workspace.root / RAW_POINTER).exists()
        if not is_tracked or repo.stage.load_one(RAW_POINTER).changed():
            repo.add(RAW, relink=False)


def unignored_files(root: Path, folder: Path) -> list[Path]:
    """List the files under `folder` that count in its hash."""
    return [Path(name) for name in DvcIgnoreFilter(localfs, str(root)).find(localfs, str(folder))]


def files_seen(workspace: Workspace, files: Mapping[str, str]) -> set[str]:
    """Pick the raw files that DVC has ever checked out or hashed here, with these hashes."""
    with _open_repo(workspace, locked=False) as repo:
        noted = {name: repo.state.hashes.get(str(workspace.raw / name)) or "" for name in files}
    return {name for name, md5 in files.items() if md5 in noted[name]}


def pull_outputs(workspace: Workspace) -> None:
    """Fetch the outputs that `dvc.lock` records, and check out those that are not there at all."""
    with _open_repo(workspace) as repo:
        outs = [out for stage in _stages_of(repo) for out in stage.outs if out.use_cache]
        absent = [out.fs_path for out in outs if out.hash_info and not out.exists]
        # DVC loads the pipeline again for each target, so one target stands for all where it can.
        with suppress(DvcException):  # the run makes whatever the remote lacks
            if absent or any(out.hash_info and out.changed_cache() for out in outs):
                repo.fetch("dvc.yaml")
            if absent:
                repo.checkout(
                    "dvc.yaml" if len(absent) == len(outs) else absent, allow_missing=True
                )


def remotes(workspace: Workspace) -> list[Remote]:
    config = _config(workspace.root)
    return [Remote(name, remote.get("url", "")) for name, remote in config["remote"].items()]


def default_remote(workspace: Workspace) -> Remote | None:
    config = _config(workspace.root)
    name = config["core"].get("remote")
    return Remote(name, config["remote"].get(name, {}).get("url", "")) if name else None


def push(workspace: Workspace, revisions: Sequence[str], target: str | None = None) -> int:
    """Push the working files, or only `target`, and `revisions`. Gives the number of files sent."""
    with _open_repo(workspace) as repo:
        sent: int = repo.push(target)
        # DVC's own push would send each revision to the remote of its own day, or nowhere.
        used = repo.used_objs(revs=list(revisions), push=True, force=True) if revisions else {}
        for remote, objects in used.items():
            result = repo.cloud.push(objects, odb=remote)
            if result.failed:
                raise UploadError(len(result.failed))
            sent += len(result.transferred)
        with suppress(RunCacheNotSupported):
            repo.stage_cache.push(None)  # which counts files that the remote had already
    return sent


def cache_folder(root: Path) -> Path:
    """Ask DVC where its cache is, by the system's, the user's and the workspace's settings."""
    return Path(_config(root)["cache"].get("dir", root / ".dvc/cache"))


def _config(root: Path) -> Config:
    with _translated():
        return Config(str(root / ".dvc"))


def fetch_objects(root: Path, hashes: Collection[str]) -> bool:
    """Copy from the remote what it has of `hashes`. False if there is no remote.

    It takes no lock, so it works in the middle of a run.
    """
    with suppress(NoRemoteError), Repo(str(root)) as repo:
        cache, remote = repo.cache.local, repo.cloud.get_remote_odb()
        found = list(remote.list_oids_exists(list(hashes)))
        cache.add([remote.oid_to_path(md5) for md5 in found], remote.fs, found)
        return True
    return False


def object_name(md5: str) -> str:
    return f"{OBJECTS}/{md5[:2]}/{md5[2:]}"


class Storage:
    """DVC's cache, or one of its remotes, as plain files. Names are relative to its top."""

    def __init__(self, odb: Any) -> None:
        self._odb, self._fs, self._top = odb, odb.fs, odb.path
        self._fs.fs.dircache.use_listings_cache = False  # other machines write there too
        self.folder = Path(odb.path) if odb.fs.protocol == "local" else None

    def names(self, folder: str) -> list[str]:
        """List the files at any depth under `folder`."""
        with suppress(FileNotFoundError):
            found = self._fs.find(self._path(folder))
            return ["/".join(self._fs.relparts(path, self._top)) for path in found]
        return []

    def exists(self, name: str) -> bool:
        return bool(self._fs.exists(self._path(name)))

    def holding(self, hashes: Iterable[str]) -> set[str]:
        """Pick the hashes whose files are here."""
        paths = {md5: self._path(object_name(md5)) for md5 in hashes}
        found = self._fs.exists(list(paths.values())) if paths else []
        return {md5 for md5, is_there in zip(paths, found, strict=True) if is_there}

    def was_pushed_to(self) -> bool:
        """Say whether DVC's own notes tell of a folder that it pushed here from this clone."""
        objects = get_odb(self._fs, self._path(OBJECTS), tmp_dir=self._odb.tmp_dir)
        with closing(get_index(objects)) as index:
            return any(index.dir_hashes())

    def read(self, name: str) -> bytes:
        with self._fs.open(self._path(name), "rb") as file:
            return bytes(file.read())

    def write(self, name: str, content: bytes) -> None:
        self._fs.makedirs(self._fs.parent(self._path(name)), exist_ok=True)
        self._fs.upload_fobj(io.BytesIO(content), self._path(name))

    def remove(self, name: str) -> None:
        self._fs.remove(self._path(name))

    def _path(self, name: str) -> str:
        return str(self._fs.join(self._top, *name.split("/")))


def cache_storage(workspace: Workspace) -> Storage:
    with _open_repo(workspace) as repo:
        return Storage(repo.cache.legacy)  # whose top holds both the objects and the run cache


def remote_storage(workspace: Workspace, name: str) -> Storage:
    """Open a remote. It takes no lock, so it works in the middle of a run, and from any thread."""
    with _translated(), Repo(str(workspace.root)) as repo:
        return Storage(repo.cloud.get_remote_odb(name, hash_name="md5-dos2unix"))


def site_cache_folder(workspace: Workspace) -> Path:
    """Find DVC's outside folder of this workspace's file names and hashes. It is safe to delete."""
    with _open_repo(workspace) as repo:
        return Path(repo.site_cache_dir)


@contextmanager
def _open_repo(workspace: Workspace, *, locked: bool = True) -> Iterator[Repo]:
    for library in ("dvc", "dvc_data", "dvc_objects"):
        logging.getLogger(library).setLevel(logging.CRITICAL)  # also turns off their bars
    with (
        chdir(workspace.root),
        _translated(),
        Repo(str(workspace.root), _wait_for_lock=True) as repo,
        lock_repo(repo) if locked else nullcontext(),
    ):
        if locked:
            _clear_dead_claims(workspace.root / ".dvc/tmp/rwlock")
        yield repo


def _stages_of(repo: Repo) -> list[Any]:
    """List the stages of the workspace's own `dvc.yaml`, from the index that DVC loads anyway."""
    path = Path(repo.root_dir, "dvc.yaml")
    return [stage for stage in repo.index.stages if Path(stage.path) == path]


def _folder_hash(files: dict[str, str]) -> str:
    tree = Tree.from_list([{"relpath": name, "md5": md5} for name, md5 in files.items()])
    tree.digest()
    return str(tree.oid)


def _clear_dead_claims(claims: Path) -> None:
    """Drop DVC's list of busy paths, unless a live `dvc` made it. Call it under DVC's own lock.

    DVC asks for this to be done by hand when the list is cut off, or when the process id of a
    killed run is in use again, as is usual in a container.
    """
    if not claims.exists():
        return
    claimants: list[dict[str, Any]] = []
    with suppress(ValueError):
        busy = json.loads(claims.read_bytes())
        claimants += busy.get("write", {}).values()
        claimants += (reader for readers in busy.get("read", {}).values() for reader in readers)
    for claimant in claimants:
        with suppress(psutil.Error):
            if any(Path(word).name == "dvc" for word in psutil.Process(claimant["pid"]).cmdline()):
                return
    claims.unlink()


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (DvcException, sqlite3.Error) as error:
        cause = f": {error.__cause__}" if error.__cause__ else ""
        raise DvcError(f"DVC: {error}{cause}") from error
