"""A workspace at one git commit, or as it stands: its settings, and what `dvc.lock` recorded."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

from glucast.base.settings.base import parse, suggestion
from glucast.base.settings.schema import Settings
from glucast.errors import DataError, SettingsError
from glucast.registry.tags import Registry, Version
from glucast.workspace.git import GitError, git, git_bytes
from glucast.workspace.layout import ERASED, FINGERPRINTS, METRICS, RAW, Workspace
from glucast.workspace.lockfile import parser_for
from glucast.workspace.store import FOLDER_SUFFIX, Store, Unavailable

if TYPE_CHECKING:
    from glucast.judging.scores import Headline

WORKSPACE = "workspace"  # as in DVC, the name of what is not committed


class Revision:
    def __init__(
        self, workspace: Workspace, commit: str | None = None, store: Store | None = None
    ) -> None:
        self.workspace = workspace
        self.commit = commit
        self.version: Version | None = None
        self.store = store or Store(workspace.root)

    @classmethod
    def of(cls, workspace: Workspace, version: Version) -> Self:
        revision = cls(workspace, version.tag.commit)
        revision.version = version
        return revision

    @classmethod
    def named(cls, workspace: Workspace, version: str | None) -> Self:
        """Open a version, or without one the workspace as it stands."""
        if version is None or version == WORKSPACE:
            return cls(workspace)
        return cls.of(workspace, Registry(workspace.root).named(version))

    def label(self, path: str) -> str:
        return f"{path} at {self.commit[:7]}" if self.commit else path

    def relative(self, path: Path) -> str:
        return path.relative_to(self.workspace.root).as_posix()

    def tracked(self, path: str) -> bytes | None:
        """Read a file that git keeps, if it is there."""
        try:
            if self.commit:
                return git_bytes(self.workspace.root, "cat-file", "blob", f"{self.commit}:./{path}")
            return (self.workspace.root / path).read_bytes()
        except (GitError, FileNotFoundError):
            return None

    def tracked_under(self, path: str) -> list[str]:
        """List the files that git keeps at or under `path`."""
        listed = ("ls-tree", "-r", "--name-only", self.commit) if self.commit else ("ls-files",)
        return git(self.workspace.root, *listed, "-z", "--", path).split("\0")[:-1]

    def document(self, path: str) -> dict[str, Any]:
        """Read a JSON or YAML file that git keeps. Empty if it is not there."""
        content = self.tracked(path)
        if not content:
            return {}
        label, read_yaml = self.label(path), parser_for(path)
        try:
            value = json.loads(content) if path.endswith(".json") else read_yaml(content, label)
        except SettingsError as error:
            raise DataError(str(error)) from None
        except ValueError as error:
            raise DataError(f"{label}: cannot be read: {error}") from None
        if not isinstance(value, dict):
            raise DataError(f"{self.label(path)}: does not hold keys and values.")
        # YAML has dates, which JSON has not.
        return dict(json.loads(json.dumps(value, default=str)))

    @cached_property
    def params(self) -> dict[str, Any]:
        return self.document("params.yaml")

    @cached_property
    def settings(self) -> Settings:
        return parse(Settings, self.params, source=self.label("params.yaml"))

    @cached_property
    def headlines(self) -> dict[str, "Headline"]:
        """Each model's entry in metrics.json."""
        from glucast.judging.headlines import parse_headlines  # which imports pandas

        return parse_headlines(self.document(METRICS), self.label(METRICS))

    @cached_property
    def stages(self) -> dict[str, Any]:
        """`dvc.lock`, less the stages that it remembers but the pipeline no longer has."""
        declared = self.document("dvc.yaml").get("stages", {})

        def in_pipeline(name: str) -> bool:
            group, _, item = name.partition("@")
            if declared.get(group, {}).get("foreach") == "${pipeline.models}":
                return item in self.settings.pipeline.models
            return group in declared

        locked = self.document("dvc.lock").get("stages", {})
        if not isinstance(locked, dict) or not all(map(_names_its_files, locked.values())):
            raise DataError(f"{self.label('dvc.lock')}: not as DVC wrote it; paths are missing.")
        # Stages that run side by side are locked as they finish, so dvc.yaml gives the order.
        order = {group: index for index, group in enumerate(declared)}
        ran = (name for name in locked if in_pipeline(name) and locked[name].get("cmd") != ERASED)
        names = sorted(ran, key=lambda name: (order[name.partition("@")[0]], name))
        return {name: locked[name] for name in names}

    @cached_property
    def outputs(self) -> dict[str, str]:
        """The hash of each file and folder that DVC tracks, raw data included."""
        owners = [self.document(f"{RAW}.dvc"), *self.stages.values()]
        raw_name = PurePosixPath(RAW).name  # a .dvc file names its output from where it stands
        return {
            RAW if out["path"] == raw_name else out["path"]: out["md5"]
            for owner in owners
            for out in owner.get("outs", ())
            if "md5" in out
        }

    def chain(self, model: str) -> dict[str, Any]:
        """Find the stages that lead from raw data to one model's scores."""
        wanted = [PurePosixPath(self.relative(self.workspace.scores(model)))]
        chain = {}
        for name, stage in reversed(self.stages.items()):
            outs = [out["path"] for out in stage.get("outs", ()) if out["path"] != FINGERPRINTS]
            if any(path.is_relative_to(out) for path in wanted for out in outs):
                chain[name] = stage
                wanted += [PurePosixPath(dep["path"]) for dep in stage.get("deps", ())]
        return dict(reversed(chain.items()))

    def fingerprint(self, stage: str) -> dict[str, Any]:
        """Read the hash of a stage's code, and the versions of its libraries."""
        paths = {dependency["path"] for dependency in self.stages[stage].get("deps", ())}
        own = {f"{FINGERPRINTS}/{name}.json" for name in (stage, stage.partition("@")[0])} & paths
        return self.document(own.pop()) if own else {}

    def require_run(self) -> None:
        if not self.stages:
            raise DataError(
                f"{self.label('dvc.lock')}: no run is recorded. Start with `glucast run`."
            )

    def model_folder(self, model: str) -> str:
        """Give the path of a model that the pipeline has fitted."""
        folder = self.relative(self.workspace.model(model))
        if folder not in self.outputs:
            fitted = [PurePosixPath(p).name for p in self.outputs if p.startswith("models/")]
            hint = suggestion(model, fitted) if fitted else "Fit one with `glucast run`."
            raise DataError(f"{self.label('dvc.lock')}: no model {model!r} is fitted. {hint}")
        return folder

    def listing(self, path: str) -> dict[str, str]:
        """List the hash of each file at or under `path`, by its path from the workspace's root."""
        for output, md5 in self.outputs.items():
            if not PurePosixPath(path).is_relative_to(output):
                continue
            if not md5.endswith(FOLDER_SUFFIX):
                return {output: md5}
            inside = self.store.listing(md5, self.label(output))
            files = {f"{output}/{name}": md5 for name, md5 in inside.items()}
            return {n: md5 for n, md5 in files.items() if n == path or n.startswith(f"{path}/")}
        raise Unavailable(f"{self.label(path)}: no run has made it.")

    def stored(self, path: str) -> Path:
        """Find DVC's copy of a file, as `dvc.lock` recorded it."""
        md5 = self.listing(path).get(path)
        if md5 is None:
            raise Unavailable(f"{self.label(path)}: no run has made it.")
        return self.store.checked(md5, self.label(path))

    def stored_files(self, path: str) -> list[Path]:
        """Find DVC's copies of the files in a folder, in the order of their names."""
        listing = self.listing(path)
        self.store.fetch(listing.values())
        return [self.store.checked(md5, name) for name, md5 in sorted(listing.items())]

    def stored_json(self, path: str) -> Any:
        return json.loads(self.stored(path).read_bytes())

    @contextmanager
    def stored_folder(self, path: str) -> Iterator[Path]:
        """Unpack DVC's copy of a folder, for reading."""
        with TemporaryDirectory(prefix="glucast-") as scratch:
            self.store.unpack(self.listing(path), Path(scratch))
            Path(scratch, path).mkdir(parents=True, exist_ok=True)  # it may hold no file
            yield Path(scratch, path)


def _names_its_files(stage: Any) -> bool:
    try:
        return all(entry["path"] for key in ("deps", "outs") for entry in stage.get(key, ()))
    except (AttributeError, KeyError, TypeError):
        return False
