"""Take a person out of `params.yaml` and DVC's locks, and find them in git's history."""

import io
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from glucast.base.document.numbers import counted
from glucast.base.files import write_text
from glucast.base.settings.edit import edited
from glucast.base.settings.file import parse_yaml
from glucast.errors import SettingsError
from glucast.operations.consent.dvc_history import StageRun, every_version
from glucast.operations.consent.mentions import Mentions
from glucast.operations.consent.objects import Objects
from glucast.operations.consent.plan import Plan
from glucast.registry.tags import Registry
from glucast.workspace.git import commit, git
from glucast.workspace.layout import ERASED, PROMOTED, RAW_POINTER, Workspace
from glucast.workspace.lockfile import parse_lock
from glucast.workspace.store import FOLDER_SUFFIX, Store, listing_bytes

BY_PATIENT = (("nightly", "sites"), ("data", "timezones"))  # the blocks that are keyed by id


def plan_params(plan: Plan, workspace: Workspace, mentions: Mentions) -> None:
    before = workspace.params.read_text("utf-8")
    blocks = _blocks_with(parse_yaml(before), mentions.patient)
    after = before
    for block in blocks:
        after = _without(after, block, mentions.patient)
    if blocks:
        text = f"From params.yaml: their entry in {' and '.join(map('.'.join, blocks))}"
        plan.add(text, partial(write_text, workspace.params, after))
    comments = [line.strip() for line in after.splitlines() if "#" in line]
    if not mentions.patient.isdigit():
        found = [line for line in comments if mentions.found_in(line.partition("#")[2])]
        plan.leave("Comments in params.yaml that name them:", found)


def plan_locks(plan: Plan, workspace: Workspace, objects: Objects, mentions: Mentions) -> None:
    """Plan to take out of the locks each stage whose files go, or `dvc pull` would fail on it."""
    for path in _locks(workspace):
        stages = (parse_lock(path.read_bytes(), str(path)) or {}).get("stages", {})
        names = [name for name, entry in stages.items() if objects.is_affected(StageRun.of(entry))]
        if names:
            text = f"From {path.relative_to(workspace.root)}: {counted(len(names), 'stage')}"
            plan.add(f"{text}, which will run again", partial(_mark_erased, workspace, path, names))
    promoted = workspace.root / PROMOTED
    if promoted.is_file() and _snapshot_names(promoted.read_bytes(), mentions):
        plan.add(f"{PROMOTED}, which names their files", partial(write_text, promoted, "null\n"))


def traces_in_git(workspace: Workspace, mentions: Mentions) -> list[str]:
    """List the files whose history names them, and the tags that do."""
    found = set()
    for name, content in every_version(workspace.root, "params.yaml", PROMOTED):
        if name == PROMOTED and _snapshot_names(content, mentions):
            found.add(PROMOTED)
        elif name != PROMOTED and (blocks := _committed_blocks(content, mentions.patient)):
            found.add(name)
            if ("data", "timezones") in blocks:
                found.add("dvc.lock")
    for event in Registry(workspace.root).events:
        if mentions.found_in(event.tag.details.get("reason") or ""):
            found.add(f"the reason in the tag {event.tag.name}")
    return sorted(found)


def commit_removal(workspace: Workspace, patient: str) -> None:
    """Commit the pointers, so that a clone can pull the others' data and learns of the withdrawal.

    Settings that the user is still editing are committed only if the last commit names the person.
    """
    root = workspace.root
    locks = [path.relative_to(root).as_posix() for path in _locks(workspace)]
    names = git(root, "ls-files", "-z", "--", *locks, PROMOTED, RAW_POINTER).split("\0")[:-1]
    if git(root, "ls-tree", "HEAD", "--", "params.yaml"):
        committed = git(root, "cat-file", "blob", "HEAD:./params.yaml")
        if _committed_blocks(committed.encode(), patient):
            names.append("params.yaml")
    if names:
        commit(root, "Honour a withdrawal of consent", names)


def _locks(workspace: Workspace) -> Iterator[Path]:
    yield from workspace.root.glob("dvc.lock")
    yield from workspace.root.glob("studies/*/dvc.lock")


def _mark_erased(workspace: Workspace, lock: Path, names: list[str]) -> None:
    """Record these stages' outputs as empty folders: `dvc pull` fails on one without a hash."""
    empty = Store(workspace.root).add(listing_bytes({}), FOLDER_SUFFIX)
    yaml, output = YAML(), io.StringIO()
    document = yaml.load(lock.read_text("utf-8"))
    for name in names:
        paths = StageRun.of(document["stages"][name]).outputs
        outs = [{"path": path, "hash": "md5", "md5": empty, "nfiles": 0} for path in paths]
        document["stages"][name] = {"cmd": ERASED, "outs": outs}
    yaml.dump(document, output)
    write_text(lock, output.getvalue())


def _snapshot_names(content: bytes, mentions: Mentions) -> bool:
    """Search `promoted.json`, into which release 0.1 wrote raw files' names and settings."""
    with suppress(ValueError, AttributeError):
        snapshot = json.loads(content)
        has_file = not mentions.names.isdisjoint(snapshot.get("files") or ())
        return has_file or bool(_blocks_with(snapshot.get("params"), mentions.patient))
    return False


def _committed_blocks(content: bytes, patient: str) -> list[tuple[str, str]]:
    with suppress(SettingsError, AttributeError, TypeError):  # an old commit may hold anything
        return _blocks_with(parse_yaml(content), patient)
    return []


def _blocks_with(params: Any, patient: str) -> list[tuple[str, str]]:
    return [
        (section, key)
        for section, key in BY_PATIENT
        if patient in (((params or {}).get(section) or {}).get(key) or {})
    ]


def _without(text: str, block: tuple[str, str], patient: str) -> str:
    """Remove one entry from the settings. Others keep their comments where YAML allows."""
    section, key = block
    expected = parse_yaml(text)
    del expected[section][key][patient]
    entries = YAML().load(text)[section][key]
    with suppress(SettingsError, KeyError, TypeError):  # as when the entry comes from an alias
        first, column = entries.lc.key(patient)
        lines = text.splitlines(keepends=True)
        end = first + 1
        while end < len(lines) and lines[end].startswith(" " * (column + 1)):
            end += 1
        if not expected[section][key]:
            above = entries.lc.line - 1
            lines[above] = lines[above].replace(f"{key}:", f"{key}: {{}}", 1)
        shortened = "".join(lines[:first] + lines[end:])
        if parse_yaml(shortened) == expected:
            return shortened
    return edited(text, {f"{section}.{key}": expected[section][key]})
