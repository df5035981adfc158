import json
import shutil
from datetime import timedelta

import gto.api
import pytest

from glucast.base.files import write_bytes, write_json
from glucast.errors import DataError, GlucastError
from glucast.registry.snapshot import promoted_pointer
from glucast.registry.tags import Registry
from glucast.workspace.git import commit, git
from glucast.workspace.layout import Workspace
from glucast.workspace.store import Store, md5_of


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A repository with three versions, none decided on."""
    root = tmp_path_factory.mktemp("tags")
    git(root, "init", "--quiet", "--template=")
    for model in ("ridge", "lstm_gru", "ensemble"):
        git(root, "commit", "--allow-empty", "--message", model)
        Registry(root).register("HEAD", model, md5=model, sha256=f"sha of {model}")
    return root


@pytest.fixture
def registry(original, tmp_path, quick_clock):
    return Registry(shutil.copytree(original, tmp_path, dirs_exist_ok=True))


def gto_stages(registry):
    return gto.api.show(str(registry.root))["forecaster"]["stage"]


def test_gto_reads_versions_promotions_and_a_rollback(registry):
    first, second, third = registry.versions
    registry.promote(first, "First")
    registry.promote(second, "Second")
    registry.refuse(third, "Worse")
    assert gto_stages(registry) == {"prod": "v2.0.0", "refused": "v3.0.0"}

    registry.promote(first, "Back", action="rollback")
    assert gto_stages(registry)["prod"] == "v1.0.0"
    assert [registry.status(v) for v in registry.versions] == ["promoted", "retired", "refused"]


def test_a_stage_assigned_with_gto_counts(registry):
    gto.api.assign(
        str(registry.root), "forecaster", "prod", "v2.0.0", author="A", author_email="a@example.org"
    )
    assert Registry(registry.root).promoted.model == "lstm_gru"


def test_each_rollback_goes_one_promotion_further_back(registry):
    for version in registry.versions:
        registry.promote(version, "Next")
    visited = []
    while registry.previous:
        visited.append(registry.previous.name)
        registry.promote(registry.previous, "Back", action="rollback")
    assert visited == ["v2.0.0", "v1.0.0"]


def test_a_crash_halfway_through_a_promotion_leaves_the_new_version(registry):
    first, second, _ = registry.versions
    registry.promote(first, "First")
    registry.promote(second, "Second")
    git(registry.root, "tag", "--delete", "forecaster#prod!#3")
    assert Registry(registry.root).promoted == second


def test_the_lock_of_a_killed_git_needs_no_clearing_by_hand(registry):
    (registry.root / ".git/glucast-writing").touch()  # the mark of a glucast that was killed
    (registry.root / ".git/refs/tags/forecaster#prod#1.lock").touch()
    registry.promote(registry.versions[0], "First")
    assert registry.promoted.name == "v1.0.0"


def test_a_reason_stays_text(registry):
    reason = '# no comment\n$(touch x) "ü"\0\x1b[2J\n-----BEGIN PGP SIGNATURE-----\n'
    registry.promote(registry.versions[0], "Promoted", reason=reason)
    assert Registry(registry.root).events[0].tag.details["reason"] == reason


@pytest.mark.parametrize("name", ["2", "v2", "v2.0.0", "forecaster@v2.0.0"])
def test_a_version_has_several_names(registry, name):
    assert registry.named(name).model == "lstm_gru"


@pytest.mark.parametrize("name", ["v4", "promoted", "--all", "v2.1.0"])
def test_an_unknown_version_is_refused(registry, name):
    with pytest.raises(GlucastError, match=r"no such version\. The newest is v3\.0\.0"):
        registry.named(name)


def test_other_tags_are_passed_over_and_never_replaced(registry):
    git(registry.root, "tag", "forecaster#prod#1")
    git(registry.root, "tag", "forecaster@v4.0.0")
    git(registry.root, "tag", "--annotate", "--message", "By hand", "forecaster@v5.0.0")
    registry = Registry(registry.root)
    assert (len(registry.versions), registry.promoted) == (3, None)
    git(registry.root, "commit", "--allow-empty", "--message", "More")
    registry.promote(registry.register("HEAD", "arx", md5="arx"), "Promoted")
    assert registry.promoted.name == "v6.0.0"


def test_a_tag_of_a_newer_format_is_refused(registry):
    message = 'Register\n\n{"format_version": 4}'
    git(registry.root, "tag", "--annotate", "--message", message, "forecaster@v9.0.0")
    with pytest.raises(DataError, match="upgrade glucast"):
        Registry(registry.root)


def test_there_is_no_promoted_version_without_git_or_a_commit(tmp_path):
    assert promoted_pointer(Workspace(tmp_path)) is None
    git(tmp_path, "init", "--quiet")
    assert promoted_pointer(Workspace(tmp_path)) is None


def test_the_periods_of_service_follow_promotions_rollbacks_and_withdrawals(registry, quick_clock):
    first, second, third = registry.versions
    for step in (
        lambda: registry.promote(first, "First"),
        lambda: registry.promote(second, "Second"),
        lambda: registry.promote(first, "Back", action="rollback"),
        lambda: registry.withdraw(first),
        lambda: registry.promote(third, "Third"),
    ):
        quick_clock.sleep(3600)
        step()
    periods = registry.periods()
    assert [period.version for period in periods] == [first, second, first, third]
    assert registry.periods(first) == [periods[0], periods[2]]
    assert periods[-1].end is None
    half_hours = [periods[0].start + timedelta(hours=hours - 0.5) for hours in range(6)]
    served = [None, first, second, first, None, third]
    assert [registry.in_service_at(when) for when in half_hours] == served
    assert registry.in_service_at(periods[1].start) == second


def test_a_withdrawal_can_be_repeated_and_no_tag_undoes_it(registry):
    first, second, _ = registry.versions
    registry.promote(first, "First")
    registry.promote(second, "Second")
    registry.withdraw(second)
    git(registry.root, "tag", "--delete", "forecaster#prod!#5")  # as after a kill
    registry = Registry(registry.root)
    assert (registry.promoted, registry.previous) == (None, first)
    registry.withdraw(second)
    tags = git(registry.root, "tag")
    registry.withdraw(second)
    assert git(registry.root, "tag") == tags
    assert gto_stages(registry).get("prod") is None

    with pytest.raises(GlucastError, match="withdrawn"):
        registry.promote(second, "Again")
    git(registry.root, "tag", "-am", "By hand", "forecaster#prod#9", second.tag.commit)
    assert Registry(registry.root).promoted is None


def test_a_refused_model_is_known_by_either_hash(registry):
    first, second, _ = registry.versions
    for version in (first, second):
        registry.refuse(version, "Worse")
    registry.promote(second, "Forced")
    hashes = ("ridge", "sha of ridge", "lstm_gru", "ensemble", "unknown")
    assert [registry.was_refused(h) for h in hashes] == [True, True, False, False, False]


@pytest.mark.slow
def test_workspaces_in_one_repository_each_have_their_own_versions(registry):
    folders = ("studies/a", "studies/a b", "studies/a-b", ".hidden/ü.lock")
    for folder in folders:
        (registry.root / folder).mkdir(parents=True)
        inner = Registry(registry.root / folder)
        inner.promote(inner.register("HEAD", folder, md5="same"), "Promoted")
    for folder in folders:
        (version,) = Registry(registry.root / folder).versions
        assert (version.name, version.model) == ("v1.0.0", folder)
    assert Registry(registry.root).promoted is None
    shown = gto.api.show(str(registry.root))
    assert len(shown) == 5
    assert shown["studies/a:forecaster"]["stage"]["prod"] == "v1.0.0"


def test_tags_of_the_first_format_still_read_also_in_a_subfolder(released, tmp_path):
    version = Registry(released.root).promoted
    assert (version.name, version.simulated) == ("v1.0.0", False)

    messages = {
        name: git(released.root, "tag", "--list", "--format=%(contents)", name)
        for name in git(released.root, "tag").split()
    }
    shutil.rmtree(released.root / ".git")
    git(tmp_path, "init", "--quiet")
    commit(tmp_path, "A workspace in a subfolder")
    for name, message in messages.items():
        git(tmp_path, "tag", "--annotate", "--message", message, name)
    inner = Registry(released.root)
    assert inner.promoted.md5 == version.md5
    assert inner.register("HEAD", "ridge", md5="next").tag.name == "workspace=forecaster@v2.0.0"
    (tmp_path / "beside").mkdir()
    assert Registry(tmp_path / "beside").versions == []


@pytest.mark.parametrize(
    ("files", "source", "simulated"),
    [(1, "simulated", True), (1, "files", False), (0, None, True), (1, None, False)],
)
def test_a_tag_of_the_first_format_is_simulated_if_its_run_was(tmp_path, files, source, simulated):
    """One hidden file in data/raw still gave a simulated run. None: the cache has lost the run."""
    validation = json.dumps({"source": source}).encode()
    if source:
        write_bytes(Store(tmp_path).path(md5_of(validation)), validation)
    stages = {
        "ingest": {"deps": [{"path": "data/raw", "nfiles": files}]},
        "validate": {"outs": [{"path": "reports/validation.json", "md5": md5_of(validation)}]},
    }
    write_json(tmp_path / "dvc.lock", {"stages": stages})
    git(tmp_path, "init", "--quiet")
    commit(tmp_path, "Run")
    message = 'Register\n\n{"format_version": 1, "model": "ridge", "md5": "x"}'
    git(tmp_path, "tag", "--annotate", "--message", message, "forecaster@v1.0.0")
    assert Registry(tmp_path).named("v1").simulated is simulated
