"""The registry: annotated git tags, named as GTO, DVC's model registry, names them.

    forecaster@v3.0.0      this commit's model is version 3
    forecaster#prod#7      it was promoted, as the 7th event
    forecaster#prod!#8     this one is promoted no longer
    forecaster#refused#9   the gate turned it down

A tag's message is one line for people, then JSON.
"""

import json
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast.files import check_version
from glucast.workspace.git import GitError, git, git_bytes
from glucast.workspace.layout import Workspace
from glucast.workspace.leftovers import clear_git_locks

FORMAT_VERSION = 1
ARTIFACT = "forecaster"  # one name, so that the line of versions can pass from model to model
PROMOTED, DEMOTED, REFUSED = "prod", "prod!", "refused"

_VERSION_TAG = re.compile(rf"{ARTIFACT}@v(?P<number>\d+)\.0\.0")
_EVENT_TAG = re.compile(rf"{ARTIFACT}#(?P<stage>[\w/-]+!?)(?:#(?P<number>\d+))?")
_VERSION_NAME = re.compile(rf"(?:{ARTIFACT}@)?v?(\d{{1,9}})(?:\.0\.0)?")
_FIELDS = (
    "refname:strip=2",
    "*objectname",
    "taggerdate:unix",
    "taggername",
    "taggeremail",
    "contents:subject",
    "contents:body",
)


@dataclass(frozen=True)
class Tag:
    name: str
    commit: str
    time: datetime
    author: str
    summary: str
    details: Mapping[str, Any]  # empty for a tag that glucast did not write


@dataclass(frozen=True)
class Event:
    number: int
    stage: str
    tag: Tag


@dataclass(frozen=True)
class Version:
    number: int
    tag: Tag

    @property
    def name(self) -> str:
        return f"v{self.number}.0.0"

    @property
    def model(self) -> str:
        return str(self.tag.details["model"])

    @property
    def md5(self) -> str:
        """DVC's hash of the model's folder."""
        return str(self.tag.details["md5"])


class Registry:
    """The tags of one workspace. Outside git it is empty."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._read()

    @property
    def promoted(self) -> Version | None:
        return next(reversed(self._in_production()), None)

    @property
    def previous(self) -> Version | None:
        """Where a rollback leads. Each further rollback goes one more promotion back."""
        line: list[Version] = []
        for event, version in self._events_of(PROMOTED):
            if event.tag.details.get("action") == "rollback" and version in line:
                del line[line.index(version) :]
            line = [*(earlier for earlier in line if earlier != version), version]
        return next((v for v in reversed(line) if v != self.promoted), None)

    def find(self, name: str) -> Version | None:
        """The version called `promoted`, `v3`, `v3.0.0` or by its tag."""
        if name == "promoted":
            return self.promoted
        match = _VERSION_NAME.fullmatch(name)
        return next((v for v in self.versions if match and v.number == int(match[1])), None)

    def named(self, name: str) -> Version:
        if version := self.find(name):
            return version
        if not self.versions:
            hint = "`glucast promote` makes the first; in a clone, run `git fetch --tags`."
        else:
            hint = f"The newest is {self.versions[-1].name}; `glucast versions` lists them."
        raise GlucastError(f"{name!r}: no such version. {hint}")

    def history(self, version: Version) -> list[Event]:
        return [event for event in self.events if event.tag.commit == version.tag.commit]

    def was_promoted(self, version: Version) -> bool:
        return any(event.stage == PROMOTED for event in self.history(version))

    def status(self, version: Version) -> str:
        if version == self.promoted:
            return "promoted"
        if self.was_promoted(version):
            return "retired"
        return "refused" if self.history(version) else "undecided"

    def register(self, commit: str, model: str, **details: Any) -> Version:
        name = f"v{self._next_number(_VERSION_TAG)}.0.0"
        self._write(
            f"{ARTIFACT}@{name}", commit, f"Register {model} as {name}", model=model, **details
        )
        return self.named(name)

    def promote(self, version: Version, summary: str, **details: Any) -> None:
        # The new one comes first, so that a crash in between leaves a version in production.
        self._record(version, PROMOTED, summary, **details)
        for other in self._in_production()[:-1]:
            self._record(other, DEMOTED, f"{other.name} gives way to {version.name}")

    def refuse(self, version: Version, summary: str, **details: Any) -> None:
        self._record(version, REFUSED, summary, **details)

    def _events_of(self, *stages: str) -> list[tuple[Event, Version]]:
        by_commit = {version.tag.commit: version for version in self.versions}
        return [
            (event, by_commit[event.tag.commit])
            for event in self.events
            if event.stage in stages and event.tag.commit in by_commit
        ]

    def _in_production(self) -> list[Version]:
        current: list[Version] = []
        for event, version in self._events_of(PROMOTED, DEMOTED):
            current = [other for other in current if other != version]
            if event.stage == PROMOTED:
                current.append(version)
        return current

    def _record(self, version: Version, stage: str, summary: str, **details: Any) -> None:
        if earlier := self.history(version):
            # GTO orders a version's events by their time, which git keeps in whole seconds.
            time.sleep(min(1.0, max(0.0, earlier[-1].tag.time.timestamp() + 1.02 - time.time())))
        number = self._next_number(_EVENT_TAG)
        self._write(f"{ARTIFACT}#{stage}#{number}", version.tag.commit, summary, **details)

    def _next_number(self, pattern: re.Pattern[str]) -> int:
        """Any tag takes up its name, also one that does not count as a version or an event."""
        matches = map(pattern.fullmatch, git(self.root, "tag", "--list").splitlines())
        return max((int(match["number"] or 0) for match in matches if match), default=0) + 1

    def _write(self, name: str, commit: str, summary: str, **details: Any) -> None:
        body = json.dumps({"format_version": FORMAT_VERSION, **details}, indent=1, allow_nan=False)
        message = f"{' '.join(summary.split())}\n\n{body}\n".encode(errors="replace")
        options = ("--annotate", "--cleanup=verbatim", "--file=-")
        clear_git_locks(Workspace(self.root))
        git_bytes(self.root, "tag", *options, name, commit, stdin=message)
        self._read()

    def _read(self) -> None:
        tags = _read_tags(self.root)
        self.versions = sorted(
            (
                Version(int(match["number"]), tag)
                for tag in tags
                if (match := _VERSION_TAG.fullmatch(tag.name)) and "md5" in tag.details
            ),
            key=lambda version: version.number,
        )
        self.events = sorted(
            (
                Event(int(match["number"] or 0), match["stage"], tag)
                for tag in tags
                if (match := _EVENT_TAG.fullmatch(tag.name))
            ),
            key=lambda event: (event.number, event.tag.time),
        )


def is_version_name(name: str) -> bool:
    return name == "promoted" or bool(_VERSION_NAME.fullmatch(name))


def _read_tags(root: Path) -> list[Tag]:
    layout = "".join(f"%({field})%00" for field in _FIELDS)
    try:
        listed = git(root, "for-each-ref", f"--format={layout}", f"refs/tags/{ARTIFACT}[@#]*")
    except GitError:
        if (root / ".git").exists():  # there may be a promoted version that git cannot show
            raise
        return []
    tags = []
    fields = iter(listed.split("\0"))
    for name, commit, seconds, author, email, summary, body in zip(*[fields] * 7, strict=False):
        if commit and seconds:  # as in GTO, a lightweight tag does not count
            when = datetime.fromtimestamp(int(seconds), UTC)
            details = _details(name.strip(), body)
            tags.append(Tag(name.strip(), commit, when, f"{author} {email}", summary, details))
    return tags


def _details(name: str, body: str) -> Mapping[str, Any]:
    try:
        details = json.loads(body)
    except ValueError:
        return {}
    if not isinstance(details, dict) or "format_version" not in details:
        return {}
    check_version(details, FORMAT_VERSION, f"git tag {name}")
    return {key: value for key, value in details.items() if key != "format_version"}
