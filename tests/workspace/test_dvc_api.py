"""What `dvc_api` relies on in DVC's internals, each against DVC's own command line or files."""

import json
import shutil
import subprocess

import pytest

from glucast.base.files import write_text
from glucast.base.settings.file import parse_yaml
from glucast.workspace import dvc_api
from glucast.workspace.dvc import DvcError, dvc
from glucast.workspace.git import git
from glucast.workspace.layout import Workspace
from glucast.workspace.store import Store, file_hash, folder_md5
from tests.workspaces import use_remote

pytestmark = pytest.mark.slow

PIPELINE = """
stages:
  count:
    cmd: wc -l < data/raw/lines.txt > count.txt
    deps: [data/raw]
    params: [seed]
    outs: [count.txt]
  copy:
    cmd: cp count.txt copy.txt; exit $(cat status.txt)
    deps: [count.txt, status.txt]
    outs: [copy.txt]
"""


@pytest.fixture
def workspace(tmp_path):
    root = tmp_path / "study"
    files = {
        "dvc.yaml": PIPELINE,
        "params.yaml": "seed: 0",
        "status.txt": "0",
        ".dvc/config": "",
        ".dvcignore": "*.tmp",
    }
    for name, text in (files | {"data/raw/lines.txt": "a\nb\n", "data/raw/x.tmp": ""}).items():
        write_text(root / name, text)
    git(root, "init")
    dvc_api.add_raw_data(Workspace(root))
    return Workspace(root)


def bring_up_to_date(workspace):
    outcomes = {}
    with dvc_api.open_pipeline(workspace) as pipeline:
        assert pipeline.needs == {"count": [], "copy": ["count"]}
        for name in filter(pipeline.is_stale, pipeline.needs):
            outcomes[name] = "restored" if pipeline.restore(name) else "ran"
            for command in pipeline.commands(name) if outcomes[name] == "ran" else ():
                subprocess.run(command.line, shell=True, cwd=command.folder, check=True)
            assert not pipeline.inputs_moved(name)
            pipeline.store(name)
    return outcomes


def test_dvc_agrees_with_what_was_run_restored_and_locked(workspace):
    assert bring_up_to_date(workspace) == {"count": "ran", "copy": "ran"}
    assert json.loads(dvc(workspace.root, "status", "--json")) == {}
    workspace.params.write_text("seed: 1")
    with dvc_api.read_pipeline(workspace) as pipeline:
        changes = {name: list(pipeline.changes(name)) for name in pipeline.needs}
    assert changes == {"count": ["params.yaml"], "copy": []}
    assert json.loads(dvc(workspace.root, "status", "--json")).keys() == {"count"}
    assert bring_up_to_date(workspace) == {"count": "ran"}
    workspace.params.write_text("seed: 0")
    assert bring_up_to_date(workspace) == {"count": "restored"}

    (workspace.root / "dvc.yaml").write_text(PIPELINE[: PIPELINE.index("  copy:")])
    copy = workspace.root / "copy.txt"
    with dvc_api.open_pipeline(workspace) as pipeline:
        assert pipeline.dropped_outputs() == {
            "copy": [dvc_api.StageOutput(copy, file_hash(copy), True)]
        }


def test_a_file_that_dvc_refuses_is_refused_each_time_also_after_a_good_one(workspace):
    def read(text):
        (workspace.root / "dvc.yaml").write_text(text)
        with dvc_api.read_pipeline(workspace) as pipeline:
            return list(pipeline.needs)

    for _ in range(2):
        assert read(PIPELINE) == ["count", "copy"]
        with pytest.raises(DvcError, match="validation failed"):
            read(PIPELINE.replace("deps:", "depends:"))


def test_repro_gives_the_status_of_the_stage_that_failed(workspace):
    assert dvc_api.repro(workspace, "copy") == 0
    (workspace.root / "status.txt").write_text("7")
    assert dvc_api.repro(workspace, "copy") == 7


@pytest.mark.parametrize(
    ("level", "folder"), [("--global", "~/cache"), ("--system", "/cache"), ("--local", "~/cache")]
)
def test_the_cache_is_where_dvc_says(workspace, tmp_path, monkeypatch, level, folder):
    for name in ("HOME", "XDG_CONFIG_HOME", "DVC_SYSTEM_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    dvc(workspace.root, "config", level, "cache.dir", folder.replace("/c", f"/{tmp_path}/c"))
    (workspace.raw / "lines.txt").write_text("new")
    dvc_api.add_raw_data(workspace)
    store = Store(workspace.root, use_remote=False)
    assert store.checked(file_hash(workspace.raw / "lines.txt"), "lines").read_text() == "new"
    assert not store.is_private


@pytest.mark.parametrize("gone", [["count.txt", "copy.txt"], ["copy.txt"]])
def test_a_pull_brings_what_is_absent_and_leaves_what_is_there(workspace, tmp_path, gone):
    bring_up_to_date(workspace)
    use_remote(workspace, tmp_path / "remote")
    dvc_api.push(workspace, [])
    pushed = (workspace.root / "count.txt").read_text()
    shutil.rmtree(workspace.root / ".dvc/cache")
    for name in ("count.txt", "copy.txt"):
        (workspace.root / name).unlink()
        if name not in gone:
            (workspace.root / name).write_text("mine")
    dvc_api.pull_outputs(workspace)
    assert (workspace.root / "copy.txt").read_text() == pushed
    assert (workspace.root / "count.txt").read_text() == (pushed if "count.txt" in gone else "mine")


def test_a_folders_hash_and_the_caches_layout_through_a_remote(workspace, tmp_path):
    lines = workspace.raw / "lines.txt"
    assert dvc_api.unignored_files(workspace.root, workspace.raw) == [lines]
    (pointer,) = parse_yaml((workspace.root / "data/raw.dvc").read_text())["outs"]
    assert pointer["md5"] == folder_md5({"lines.txt": file_hash(lines)})

    assert dvc_api.default_remote(workspace) is None
    assert dvc_api.fetch_objects(workspace.root, [file_hash(lines)]) is False
    use_remote(workspace, tmp_path / "remote")
    assert [dvc_api.push(workspace, []) for _ in range(2)] == [2, 0]  # the file, and the listing
    store = Store(workspace.root)
    store.path(file_hash(lines)).unlink()
    assert store.checked(file_hash(lines), "lines").read_text() == "a\nb\n"
