"""Loading the model that a name stands for: a version, the latest fit, or a folder."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from glucast.errors import DataError
from glucast.registry.revision import WORKSPACE, Revision
from glucast.registry.store import Store
from glucast.registry.tags import Registry, Version, is_version_name
from glucast.training.trained import MANIFEST, TrainedModel
from glucast.workspace.layout import Workspace

FOLDER = "folder"
Patients = Collection[str] | None  # whose personal fits to load; None for everyone's


@dataclass(frozen=True)
class Choice:
    model: TrainedModel
    version: str  # a version's name, else WORKSPACE or FOLDER
    description: str


def choose_model(name: str | Path | None, start: Path | None, patients: Patients) -> Choice:
    """`start` is a folder in the workspace. A model's own folder needs no workspace."""
    if name is not None and (isinstance(name, Path) or _is_folder(name)):
        if not Path(name, MANIFEST).is_file():
            raise DataError(f"{name}: not a model's folder, since it holds no {MANIFEST}.")
        model = TrainedModel.load(Path(name), patients)
        return Choice(model, FOLDER, f"{model.recipe.name}, from the folder {name}")

    workspace = Workspace.find(start)
    registry = Registry(workspace.root)
    if name is None:
        if registry.promoted:
            return _version(registry, registry.promoted, patients)
        return _latest_fit(workspace, workspace.settings().deployed_model, patients, first=True)
    if is_version_name(name) and not workspace.model(name).is_dir():
        return _version(registry, registry.named(name), patients)
    return _latest_fit(workspace, name, patients)


def load_version(root: Path, version: Version, patients: Patients = None) -> TrainedModel:
    return _load_stored(Store(root), version.md5, f"{version.name}:{version.model}", patients)


def _is_folder(name: str) -> bool:
    return "/" in name or Path(name, MANIFEST).is_file()


def _version(registry: Registry, version: Version, patients: Patients) -> Choice:
    description = f"{version.model} {version.name} ({registry.status(version)})"
    return Choice(load_version(registry.root, version, patients), version.name, description)


def _latest_fit(workspace: Workspace, name: str, patients: Patients, first: bool = False) -> Choice:
    if (workspace.model(name) / MANIFEST).is_file():
        model = TrainedModel.load(workspace.model(name), patients)
    else:  # DVC removes the folder while it is being fitted again
        latest = Revision(workspace)
        folder = latest.model_folder(name)
        model = _load_stored(latest.store, latest.outputs[folder], folder, patients)
    why = ", since nothing is promoted yet" if first else ""
    return Choice(model, WORKSPACE, f"{name}, the workspace's latest fit{why}")


def _load_stored(store: Store, md5: str, label: str, patients: Patients) -> TrainedModel:
    listing = store.listing(md5, label)
    with TemporaryDirectory(prefix="glucast-") as scratch:
        store.unpack(listing, Path(scratch), label)
        # The manifest vouches for the weights, which are checked against it as they load.
        store.checked(listing[MANIFEST], f"{label}/{MANIFEST}")
        try:
            return TrainedModel.load(Path(scratch), patients)
        except DataError as error:
            raise DataError(str(error).replace(scratch, label)) from error
