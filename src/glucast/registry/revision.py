"""A workspace at one git commit, or as it stands: its settings, and what `dvc.lock` recorded."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from glucast.errors import DataError
from glucast.registry.store import FOLDER_SUFFIX, Store, Unavailable
from glucast.settings.base import parse
from glucast.settings.schema import Settings
from glucast.workspace.git import GitError, git_bytes
from glucast.workspace.layout import Workspace

RAW = "data/raw"
METRICS = "reports/metrics.json"
VALIDATION = "reports/validation.json"
RUN_RECORD = "reports/run.json"


class Revision:
    def __init__(
        self, workspace: Workspace, commit: str | None = None, store: Store | None = None
    ) -> None:
        self.workspace = workspace
        self.commit = commit
        self.store = store or Store(workspace.root)

    def label(self, path: str) -> str:
        return f"{path} at {self.commit[:7]}" if self.commit else path

    def relative(self, path: Path) -> str:
        return path.relative_to(self.workspace.root).as_posix()

    def tracked(self, path: str) -> bytes | None:
        """A file that git keeps, if it is there."""
        try:
            if self.commit:
                return git_bytes(self.workspace.root, "cat-file", "blob", f"{self.commit}:./{path}")
            return (self.workspace.root / path).read_bytes()
        except (GitError, FileNotFoundError):
            return None

    def document(self, path: str) -> dict[str, Any]:
        """A JSON or YAML file that git keeps. Empty if it is not there."""
        content = self.tracked(path)
        if not content:
            return {}
        try:
            value = (
                json.loads(content) if path.endswith(".json") else YAML(typ="safe").load(content)
            )
        except (ValueError, YAMLError) as error:
            cause = " ".join(str(error).split())
            raise DataError(f"{self.label(path)}: cannot be read: {cause}") from None
        if not isinstance(value, dict):
            raise DataError(f"{self.label(path)}: does not hold keys and values.")
        # YAML has dates, which JSON has not.
        return dict(json.loads(json.dumps(value, default=str)))

    @cached_property
    def params(self) -> dict[str, Any]:
        return self.document("params.yaml")

    @cached_property
    def settings(self) -> Settings:
        return parse(Settings, self.params)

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
        return {name: locked[name] for name in sorted(locked) if in_pipeline(name)}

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

    def listing(self, path: str) -> dict[str, str]:
        """The hash of each file at or under `path`, by its path from the workspace's root."""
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
        """DVC's copy of a file, as `dvc.lock` recorded it."""
        md5 = self.listing(path).get(path)
        if md5 is None:
            raise Unavailable(f"{self.label(path)}: no run has made it.")
        return self.store.checked(md5, self.label(path))

    def stored_json(self, path: str) -> Any:
        return json.loads(self.stored(path).read_bytes())

    @contextmanager
    def stored_folder(self, path: str) -> Iterator[Path]:
        """DVC's copy of a folder, for reading."""
        listing = self.listing(path)
        self.store.fetch(listing.values())
        for name, md5 in listing.items():
            self.store.checked(md5, self.label(name))
        with TemporaryDirectory(prefix="glucast-") as scratch:
            self.store.unpack(listing, Path(scratch), self.label(path))
            yield Path(scratch, path)
