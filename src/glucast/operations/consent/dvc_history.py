"""All that DVC has kept: the files in its cache and remotes, and the runs that made them."""

import json
import posixpath
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from glucast.errors import SettingsError
from glucast.operations.consent.plan import Plan, Unreachable
from glucast.workspace.dvc_api import (
    OBJECTS,
    Storage,
    cache_storage,
    object_name,
    remote_storage,
    remotes,
)
from glucast.workspace.git import git, git_bytes
from glucast.workspace.layout import ERASED, FINGERPRINTS, METRICS, RAW, RAW_POINTER, Workspace
from glucast.workspace.lockfile import parse_lock
from glucast.workspace.remote import has_lost_its_data
from glucast.workspace.store import FOLDER_SUFFIX

_LEFT_TO_GIT = (FINGERPRINTS, METRICS, "reports/plots", "studies/")  # they are about nobody
RUN_CACHE = "runs"
Listing = dict[str, str]  # the MD5 of each file in a folder


@dataclass
class Place:
    """The cache, or one remote."""

    remote: str | None  # its name
    storage: Storage
    is_private: bool = False  # inside the workspace, so that no other workspace writes there
    objects: set[str] = field(default_factory=set)
    runs: list[str] = field(default_factory=list)  # the names of its run cache's entries

    @property
    def label(self) -> str:
        return _label(self.remote)


class Stores:
    """DVC's cache and remotes, read as one."""

    def __init__(self, workspace: Workspace, plan: Plan) -> None:
        """List what each place holds. A remote that fails is noted in `plan`, and left out."""
        self._plan = plan
        self.places: list[Place] = []
        self.listings: dict[str, Listing] = {}
        self.run_entries: dict[str, bytes] = {}
        storage = cache_storage(workspace)
        is_private = bool(storage.folder and storage.folder.is_relative_to(workspace.root))
        self.cache = Place(None, storage, is_private)
        self._take_in(self.cache)
        for remote in remotes(workspace):
            label = _label(remote.name)
            with self._noting_failure(label):
                storage = remote_storage(workspace, remote.name)
                if has_lost_its_data(workspace, remote, storage):
                    plan.unreached.append(
                        f"Could not use {label}: it no longer holds what was pushed to it."
                    )
                elif storage.folder is None or storage.folder.is_dir():
                    self._take_in(Place(remote.name, storage))
                else:
                    plan.leave(f"The folder of {label} does not exist:", [str(storage.folder)])

    @property
    def objects(self) -> set[str]:
        return {md5 for place in self.places for md5 in place.objects}

    def is_private(self, md5: str) -> bool:
        return self.cache.is_private and md5 in self.cache.objects

    def read(self, md5: str) -> bytes | None:
        """Read a file from the first place that has it. Nothing is added to the cache."""
        for place in self.places:
            if md5 in place.objects:
                with self._noting_failure(place.label):
                    return place.storage.read(object_name(md5))
        return None

    def _take_in(self, place: Place) -> None:
        for name in place.storage.names(OBJECTS):
            place.objects.add(name.removeprefix(OBJECTS).replace("/", ""))
        place.runs = place.storage.names(RUN_CACHE)
        for name in set(place.runs) - self.run_entries.keys():
            self.run_entries[name] = place.storage.read(name)
        for md5 in place.objects - self.listings.keys():
            if md5.endswith(FOLDER_SUFFIX):
                content = place.storage.read(object_name(md5))
                with suppress(ValueError, KeyError, TypeError):  # damaged
                    self.listings[md5] = {e["relpath"]: e["md5"] for e in json.loads(content)}
        self.places.append(place)

    @contextmanager
    def _noting_failure(self, label: str) -> Iterator[None]:
        try:
            with reaching(label):
                yield
        except Unreachable as error:
            self._plan.unreached.append(str(error))


@contextmanager
def reaching(label: str) -> Iterator[None]:
    """Turn any remote's exception into `Unreachable`, less its text: that can hold a signed URL."""
    try:
        yield
    except Exception as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        raise Unreachable(f"Could not use {label} ({cause}).") from error


def _label(remote: str | None) -> str:
    return "DVC's cache" if remote is None else f"the DVC remote {remote!r}"


@dataclass(frozen=True)
class StageRun:
    """One recorded run of one stage."""

    inputs: Mapping[str, str]  # DVC's hash, by path
    outputs: Mapping[str, str]
    by_glucast: bool  # else it is a user's own stage
    zoned_patients: frozenset[str]  # DVC copies `data.timezones` into its records
    is_local: bool = True  # else it may be of another workspace that shares the remote

    @classmethod
    def of(cls, entry: Mapping[str, Any], is_local: bool = True) -> "StageRun":
        """Read a stage of `dvc.lock`, or an entry of the run cache."""
        data = entry.get("params", {}).get("params.yaml", {}).get("data") or {}
        command = str(entry.get("cmd"))
        return cls(
            _hashes(entry.get("deps", ())),
            {} if command == ERASED else _hashes(entry.get("outs", ())),
            "tasks/stage.sh" in command or "glucast stage" in command,
            frozenset(map(str, data.get("timezones") or ())),
            is_local,
        )


@dataclass
class Runs:
    stages: list[StageRun] = field(default_factory=list)
    in_run_cache: dict[str, StageRun] = field(default_factory=dict)  # by the entry's name
    raw: set[str] = field(default_factory=set)  # each hash that `data/raw` has had
    of_users: set[str] = field(default_factory=set)  # what users track or make themselves


def recorded_runs(workspace: Workspace, stores: Stores) -> Runs:
    """Collect every run that git's history, the working files or a run cache tells of."""
    runs = Runs()
    patterns = ("*dvc.lock", "*.dvc")
    working = git(workspace.root, "ls-files", "-zco", "--exclude-standard", "--", *patterns)
    paths = [workspace.root / name for name in {*working.split("\0"), RAW_POINTER, "dvc.lock"}]
    now = [(p.relative_to(workspace.root).as_posix(), p.read_bytes()) for p in paths if p.is_file()]
    for name, content in {*now, *every_version(workspace.root, *patterns)}:
        with suppress(SettingsError, AttributeError, KeyError, TypeError):  # as with conflict marks
            document = parse_lock(content, name)
            runs.stages += map(StageRun.of, document.get("stages", {}).values())
            for out in document.get("outs", ()):
                is_raw = posixpath.join(posixpath.dirname(name), out["path"]) == RAW
                (runs.raw if is_raw else runs.of_users).add(out["md5"])
    local = set(stores.cache.runs) if stores.cache.is_private else set()
    for name, content in stores.run_entries.items():
        with suppress(SettingsError, AttributeError, KeyError, TypeError):  # cut off by a kill
            runs.in_run_cache[name] = StageRun.of(parse_lock(content, name), name in local)
    runs.stages += runs.in_run_cache.values()
    for stage in runs.stages:
        if stage.is_local and RAW in stage.inputs:
            runs.raw.add(stage.inputs[RAW])
        if not stage.by_glucast:
            runs.of_users.update(stage.outputs.values())
    return runs


def every_version(root: Path, *patterns: str) -> Iterator[tuple[str, bytes]]:
    """Yield each content that these files have had, on any branch, experiment or stash."""
    options = ("--all", "--reflog", "--full-history", "-m", "--root", "--format=", "--relative")
    form = ("--raw", "--no-abbrev", "--no-renames", "--diff-filter=AM", "-z")
    fields = git(root, "log", *options, *form, "--", *patterns).split("\0")
    changes = zip(fields[::2], fields[1::2], strict=False)
    blobs = sorted({(change.split()[3], name) for change, name in changes})
    asked = "".join(f"{blob}\n" for blob, _ in blobs).encode()
    answer, start = git_bytes(root, "cat-file", "--batch=%(objectsize)", stdin=asked), 0
    for _, name in blobs:
        line_end = answer.index(b"\n", start)
        end = line_end + 1 + int(answer[start:line_end])
        yield name, answer[line_end + 1 : end]
        start = end + 1


def _hashes(entries: Any) -> dict[str, str]:
    return {
        entry["path"]: entry["md5"]
        for entry in entries
        if "md5" in entry and not entry["path"].startswith(_LEFT_TO_GIT)
    }
