"""The registry: annotated git tags, named as GTO, DVC's model registry, names them.

    forecaster@v3.0.0        this commit's model is version 3
    forecaster#prod#7        it was promoted, as the 7th event
    forecaster#prod!#8       this one is promoted no longer
    forecaster#refused#9     the gate turned it down
    forecaster#passed#10     the gate passed it, and left it for a person to approve
    forecaster#withdrawn#11  it was fitted on someone who has withdrawn their consent

Each tag holds the hash of the one before it, which `chain.py` checks.
In a subfolder of a repository, each name begins with `folder=`, and DVC knows the model as
`folder:forecaster`. Keep that folder's name to letters, digits, `-`, `_` and `.`.
"""

import json
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Final

from glucast.errors import GlucastError
from glucast.registry.git_tags import NewTag, append_tags, read_tags
from glucast.registry.git_tags import Tag as Tag
from glucast.workspace.git import git, git_bytes, succeeds
from glucast.workspace.layout import RAW, VALIDATION
from glucast.workspace.lockfile import parse_lock
from glucast.workspace.repository import ARTIFACT, tag_prefix
from glucast.workspace.store import Store, Unavailable

PROMOTED, DEMOTED, REFUSED, PASSED, WITHDRAWN = "prod", "prod!", "refused", "passed", "withdrawn"
STAGES = (PROMOTED, DEMOTED, REFUSED, PASSED, WITHDRAWN)
AWAITING: Final = "awaiting approval"

_VERSION_TAG = re.compile(r"[^@#]+@v(?P<number>\d+)\.0\.0")
_EVENT_TAG = re.compile(r"[^@#]+#(?P<stage>[\w/-]+!?)(?:#(?P<number>\d+))?")
_VERSION_NAME = re.compile(rf"(?:(?:[^@#]+=)?{ARTIFACT}@)?v?(\d{{1,9}})(?:\.0\.0)?")


@dataclass(frozen=True)
class Event:
    number: int
    stage: str
    tag: Tag

    @property
    def is_rollback(self) -> bool:
        return self.tag.details.get("action") == "rollback"


@dataclass(frozen=True)
class Version:
    number: int
    tag: Tag
    root: Path = field(compare=False)  # of its workspace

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

    @cached_property
    def simulated(self) -> bool:
        """Whether it was fitted on the simulator's people. Tags of format 1 do not say."""
        if "simulated" in self.tag.details:
            return bool(self.tag.details["simulated"])
        return _was_simulated(self.root, self.tag.commit)


@dataclass(frozen=True)
class ServicePeriod:
    """A time in which one version was the promoted one."""

    version: Version
    start: datetime
    end: datetime | None  # the first moment after it; None while it lasts


class Registry:
    """The tags of one workspace. Outside git it is empty."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._prefix = tag_prefix(root)
        self._read()

    @property
    def promoted(self) -> Version | None:
        """The version in service."""
        periods = self.periods()
        return periods[-1].version if periods and periods[-1].end is None else None

    @property
    def awaiting(self) -> Version | None:
        """The version that awaits approval: the last to pass the gate, unless it is overtaken."""
        passes = self.events_of(PASSED)
        return passes[-1][1] if passes and not self.overtaking(*passes[-1]) else None

    @property
    def approval_is_on(self) -> bool:
        """Whether the newest decision left `gate.approval` in force."""
        stated = (e.tag.details for e in reversed(self.events) if "approval" in e.tag.details)
        return bool(next(stated, {}).get("approval"))

    @property
    def head(self) -> Tag | None:
        """The newest tag of the chain. Earlier releases' tags are in none."""
        chained = (tag for tag in self.tags if tag.position)
        return max(chained, key=lambda tag: (tag.position, tag.time), default=None)

    @property
    def record(self) -> list[Tag]:
        """The tags that count, which leaves out other stages and versions made with GTO."""
        events = (e.tag for e in self.events if e.stage in STAGES or e.tag.details)
        return [*(version.tag for version in self.versions), *events]

    @property
    def previous(self) -> Version | None:
        """The version that a rollback leads to. Each further one goes a promotion further back."""
        line: list[Version] = []
        for event, version in self.events_of(PROMOTED):
            if event.is_rollback and version in line:
                del line[line.index(version) :]
            line = [*(earlier for earlier in line if earlier != version), version]
        current = self.promoted
        return next((v for v in reversed(line) if v != current and not self.is_withdrawn(v)), None)

    def periods(self, version: Version | None = None) -> list[ServicePeriod]:
        """List when each version was in service, or only `version`, from first to last."""
        periods: list[ServicePeriod] = []
        serving = None
        for event, in_production in self._production_after_each_event():
            newest = in_production[-1] if in_production else None
            if newest == serving:
                continue
            if serving:
                periods[-1] = replace(periods[-1], end=event.tag.time)
            if newest:
                periods.append(ServicePeriod(newest, event.tag.time, None))
            serving = newest
        return [period for period in periods if version in (None, period.version)]

    def in_service_at(self, when: datetime) -> Version | None:
        """Find the version that was promoted at a moment, which must have a time zone."""
        for period in reversed(self.periods()):
            if period.start <= when and (period.end is None or when < period.end):
                return period.version
        return None

    def find(self, name: str) -> Version | None:
        """Find the version called `promoted`, `v3`, `v3.0.0` or by its tag."""
        if name == "promoted":
            return self.promoted
        match = _VERSION_NAME.fullmatch(name)
        found = next((v for v in self.versions if match and v.number == int(match[1])), None)
        is_another_workspaces = found and "=" in name and name != found.tag.name
        return None if is_another_workspaces else found

    def named(self, name: str) -> Version:
        """Find a version by its name, and refuse an unknown one."""
        if version := self.find(name):
            return version
        if not self.versions:
            hint = "`glucast promote` makes the first; in a clone, run `git fetch --tags`."
        else:
            hint = f"The newest is {self.versions[-1].name}; `glucast versions` lists them."
        raise GlucastError(f"{name!r}: no such version. {hint}")

    def holding(self, model_hash: str) -> Version | None:
        """Find a model's version, by DVC's hash of its folder or its model.json's SHA-256."""
        return next(
            (v for v in self.versions if model_hash in (v.md5, v.tag.details.get("sha256"))), None
        )

    def history(self, version: Version) -> list[Event]:
        return [event for event in self.events if event.tag.commit == version.tag.commit]

    def events_of(self, *stages: str) -> list[tuple[Event, Version]]:
        """List the events of some stages in their order, each with its version."""
        by_commit = {version.tag.commit: version for version in self.versions}
        return [
            (event, by_commit[event.tag.commit])
            for event in self.events
            if event.stage in stages and event.tag.commit in by_commit
        ]

    def overtaking(self, passed: Event, version: Version) -> Event | None:
        """Find the first decision after `version` passed the gate that ends its wait.

        That is any but the refusal or withdrawal of another version that was not in service.
        """
        for event, other in self.events_of(*STAGES):
            is_beside = other != version and event.stage in (REFUSED, WITHDRAWN)
            if event.number > passed.number and not is_beside:
                return event
        return None

    def was_promoted(self, version: Version) -> bool:
        return any(event.stage == PROMOTED for event in self.history(version))

    def was_refused(self, model_hash: str) -> bool:
        """Say whether the gate turned down the model with this hash, and it never served."""
        version = self.holding(model_hash)
        return version is not None and self.status(version) == "refused"

    def is_withdrawn(self, version: Version) -> bool:
        return any(event.stage == WITHDRAWN for event in self.history(version))

    def refuse_if_withdrawn(self, version: Version) -> None:
        if self.is_withdrawn(version):
            raise GlucastError(
                f"{version.name} is withdrawn, and can never be used again: it was fitted on "
                "someone who has withdrawn their consent."
            )

    def status(self, version: Version) -> str:
        """Say in a word or two what has become of a version. docs/registry.md lists them."""
        if self.is_withdrawn(version):
            return "withdrawn"
        if version == self.awaiting:
            return AWAITING
        if self.was_promoted(version):
            return "promoted" if version == self.promoted else "retired"
        if not (history := self.history(version)):
            return "undecided"
        return "overtaken" if history[-1].stage == PASSED else "refused"

    def register(self, commit: str, model: str, **details: Any) -> Version:
        name = f"v{self._next_number(_VERSION_TAG)}.0.0"
        commit = git(self.root, "rev-parse", "--verify", f"{commit}^{{commit}}")
        summary, details = f"Register {model} as {name}", {"model": model, **details}
        self._append(NewTag(f"{self._prefix}@{name}", commit, int(time.time()), summary, details))
        return self.named(name)

    def promote(self, version: Version, summary: str, **details: Any) -> None:
        self.refuse_if_withdrawn(version)
        now = _time_after([e for e, _ in self.events_of(PROMOTED, DEMOTED)], seconds=2)
        now = max(now, _time_after(self.history(version), seconds=1))
        # `dvc artifacts get --stage prod` takes the newest tag of either kind, so the demotions
        # are dated a second before the promotion.
        self._decide(
            NewTag(PROMOTED, version.tag.commit, now, summary, details),
            *(
                NewTag(DEMOTED, v.tag.commit, now - 1, f"{v.name} gives way to {version.name}", {})
                for v in self._assigned()
                if v != version
            ),
        )

    def refuse(self, version: Version, summary: str, **details: Any) -> None:
        self._decide(self._event(version, REFUSED, summary, **details))

    def hold(self, version: Version, summary: str, **details: Any) -> None:
        """Record that a version has passed the gate, and awaits approval."""
        self._decide(self._event(version, PASSED, summary, **details))

    def withdraw(self, version: Version) -> None:
        """Take a version out of service for good. It is safe to repeat."""
        events = []
        if not self.is_withdrawn(version):
            summary = f"{version.name} is withdrawn"
            events.append(self._event(version, WITHDRAWN, summary, action="withdraw"))
        if version in self._assigned():
            events.append(self._event(version, DEMOTED, f"{version.name} leaves service"))
        if events:
            self._decide(*events)

    def _production_after_each_event(self) -> Iterator[tuple[Event, list[Version]]]:
        """List the versions in production: the last serves, and only GTO's own tags add more."""
        current: list[Version] = []
        withdrawn: list[Version] = []
        for event, version in self.events_of(PROMOTED, DEMOTED, WITHDRAWN):
            current = [other for other in current if other != version]
            if event.stage == WITHDRAWN:
                withdrawn.append(version)
            elif event.stage == PROMOTED and version not in withdrawn:
                current = [version] if event.tag.details else [*current, version]
            yield event, current

    def _assigned(self) -> list[Version]:
        """List the versions that GTO takes to be in production: promoted, and not demoted."""
        last = {version.number: event.stage for event, version in self.events_of(PROMOTED, DEMOTED)}
        return [version for version in self.versions if last.get(version.number) == PROMOTED]

    def _event(self, version: Version, stage: str, summary: str, **details: Any) -> NewTag:
        now = _time_after(self.history(version), seconds=1)
        return NewTag(stage, version.tag.commit, now, summary, details)

    def _decide(self, *events: NewTag) -> None:
        """Write a decision, and the demotions that follow from it. Each is named by its stage."""
        numbered = [
            event._replace(name=f"{self._prefix}#{event.name}#{number}")
            for number, event in enumerate(events, self._next_number(_EVENT_TAG))
        ]
        self._append(*reversed(numbered))  # so that the decision itself becomes the chain's head

    def _append(self, *tags: NewTag) -> None:
        """Add to the chain. Its first tag holds the hashes of all that earlier releases wrote."""
        append_tags(self.root, tags, after=[self.head] if self.head else self.record)
        self._read()

    def _next_number(self, pattern: re.Pattern[str]) -> int:
        """Find the next free number. Any tag takes one up, also a deleted one of the chain."""
        names = git(self.root, "tag", "--list", f"{self._prefix}[@#]*").splitlines()
        names += [name for tag in self.tags for name in (tag.name, *tag.previous)]
        matches = map(pattern.fullmatch, names)
        return max((int(match["number"] or 0) for match in matches if match), default=0) + 1

    def _read(self) -> None:
        self.tags = read_tags(self.root, self._prefix)
        if self._prefix != ARTIFACT:
            self.tags += _tags_without_folder(self.root)
        self.versions = sorted(
            (
                Version(int(match["number"]), tag, self.root)
                for tag in self.tags
                if (match := _VERSION_TAG.fullmatch(tag.name)) and "md5" in tag.details
            ),
            key=lambda version: version.number,
        )
        self.events = sorted(
            (
                Event(int(match["number"] or 0), match["stage"], tag)
                for tag in self.tags
                if (match := _EVENT_TAG.fullmatch(tag.name))
            ),
            key=lambda event: (event.number, event.tag.time),
        )


def is_version_name(name: str) -> bool:
    return name == "promoted" or bool(_VERSION_NAME.fullmatch(name))


def _was_simulated(root: Path, commit: str) -> bool:
    """Say whether a run used the simulator: by its `validation.json`, or else its raw files."""
    lock = git_bytes(root, "cat-file", "blob", f"{commit}:./dvc.lock")
    stages = parse_lock(lock, f"{commit[:7]}:dvc.lock")["stages"]
    files = {
        entry["path"]: entry for entry in (*stages["ingest"]["deps"], *stages["validate"]["outs"])
    }
    try:
        validation = Store(root, use_remote=False).checked(files[VALIDATION]["md5"], VALIDATION)
    except Unavailable:
        return not files[RAW].get("nfiles")
    return bool(json.loads(validation.read_bytes())["source"] == "simulated")


def _time_after(events: Sequence[Event], seconds: int) -> int:
    """Wait until so many seconds after these events, and give the Unix time.

    GTO and DVC order tags by their time, which git keeps in whole seconds.
    """
    newest = max((event.tag.time.timestamp() for event in events), default=0)
    time.sleep(min(seconds, max(0, newest + seconds + 0.01 - time.time())))
    return int(time.time())


def _tags_without_folder(root: Path) -> list[Tag]:
    """Find a subfolder's tags of format 1, which named no folder, by its `dvc.lock`."""
    tags = read_tags(root, ARTIFACT)
    commits = {
        tag.commit
        for tag in tags
        if "md5" in tag.details
        and "simulated" not in tag.details
        and succeeds(root, "grep", "-qF", "-e", tag.details["md5"], tag.commit, "--", "dvc.lock")
    }
    return [tag for tag in tags if tag.commit in commits]
