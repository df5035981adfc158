"""Fingerprint code: hash the source that a result can depend on, and list its libraries' versions.

Imports are found by reading the source, so nothing slow is loaded.
"""

import ast
import hashlib
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from glucast.base.extensions.finding import Plugin
from glucast.released import name_today

FORMAT_VERSION = 1

_PACKAGE = Path(__file__).parents[1]
_PLUGIN_API = "glucast.plugins"
_NEXT_DEFINITION = re.compile(rb"\n\n\n(def |class |@)")
# These show progress or carry work about. They change no result, and some are optional.
_IDLE_LIBRARIES = {"dask", "distributed", "filelock", "psutil", "rich", "threadpoolctl", "typer"}
# Our own modules that change no result. They, and what only they import, are in no fingerprint.
NO_EFFECT = {
    f"glucast.{name}".rstrip(".")
    for name in (
        *("", "errors", "released", "runs", "runs.stages"),
        # Where jobs run, and how they show their progress
        *("base.parallel", "base.parallel.cached", "base.parallel.cluster", "base.parallel.jobs"),
        *("base.progress", "forecasting.training.workers", "forecasting.models.devices"),
        "forecasting.models.loggers",
        # Finding a model or a plug-in. The one that is found counts.
        *("base.extensions.finding", "base.extensions.loading", "forecasting.models.catalog"),
        # Reading the whole of params.yaml. A section counts for the code that imports it.
        *("base.settings.file", "base.settings.schema", "base.settings.compute"),
        # Where files are, and how git and DVC keep them
        *("workspace", "workspace.layout", "workspace.caches", "workspace.raw", "workspace.git"),
        *("workspace.store", "workspace.dvc", "workspace.dvc_api", "workspace.lockfile"),
    )
}
# Later stages build again what `features` has hashed. So a change to a signal's code reaches them
# through those hashes, and only if it changed their inputs.
_HASHED_ALREADY = {
    (module, "glucast.data.signals.build")
    for module in ("glucast.data.signals.listing", "glucast.forecasting.inference.response")
}
# Where the distribution is not named after the import. Looking that up takes a second.
_DISTRIBUTIONS = {
    "pandas": ["pandas", "pyarrow"],  # which stores its text and writes its Parquet files
    "pywt": ["pywavelets"],
    "ruamel": ["ruamel.yaml"],
    "sklearn": ["scikit-learn"],
}


def fingerprint(modules: Iterable[str], plugins: Sequence[Plugin] = ()) -> dict[str, Any]:
    """Hash what `modules` and `plugins` can compute, as a file in `fingerprints/` holds it."""
    files, libraries = closure([*modules, *imports_of(plugins)], whole=False)
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        digest.update(f"{name}\0{_digest(path)}\0".encode())
    for plugin in plugins:
        digest.update(f"{plugin.name}\0{plugin.sha256}\0".encode())
    versions = {name: found for library in libraries for name, found in _versions(library).items()}
    return {
        "format_version": FORMAT_VERSION,
        "code": digest.hexdigest(),
        "libraries": dict(sorted(versions.items())),
    }


def imports_of(plugins: Iterable[Plugin]) -> Iterator[str]:
    """List what plug-ins import, beyond their own packages."""
    for plugin in plugins:
        package = (plugin.module or "").partition(".")[0]
        for source in (plugin.source, *(path.read_bytes() for path in plugin.package)):
            try:
                names = _imports_in(source, plugin.module or plugin.name)
            except (SyntaxError, ValueError, ImportError):
                continue  # loading it says what is wrong
            for name in map(name_today, names):
                if name.partition(".")[0] != package:
                    yield from _defined_in(name)


def _defined_in(name: str) -> list[str]:
    """Follow a name from `glucast.plugins` to its module, so that a model counts no reader."""
    module, _, member = name.rpartition(".")
    if name != _PLUGIN_API and module != _PLUGIN_API:
        return [name]
    offered = _imported(ast.walk(ast.parse((_PACKAGE / "plugins.py").read_bytes())), "glucast")
    return [one for one in offered if one.endswith(f".{member}")] or [*offered]


def source_stamps(*folders: Path) -> dict[Path, tuple[int, int] | None]:
    """Give the time and size of each file of the package and of `folders`."""
    paths = (path for folder in (_PACKAGE, *folders) for path in folder.rglob("[!.]*[!~]"))
    return {path: stamp_of(path) for path in paths if path.suffix != ".pyc"}


def stamp_of(path: Path) -> tuple[int, int] | None:
    """Give a file's time and size, or None if it is gone."""
    with suppress(FileNotFoundError):
        found = path.stat()
        return found.st_mtime_ns, found.st_size
    return None


def closure(modules: Iterable[str], whole: bool = True) -> tuple[dict[str, Path], set[str]]:
    """Find the source files that `modules` reach, and the installed libraries that those import.

    Unless `whole`, it leaves out the code that changes no result, and the code whose results a
    stage already has as an input.
    """
    waiting = list(modules)
    files: dict[str, Path] = {}
    libraries = set()
    while waiting:
        module = waiting.pop()
        top, package = module.partition(".")[0], module.rpartition(".")[0]
        if top != _PACKAGE.name:
            libraries.add(top)
        elif not (path := _source(module)):  # a function or a class
            waiting.append(package)
        elif module not in files and (whole or module not in NO_EFFECT):
            files[module] = path
            for name in _imports(module, path):
                if whole or (module, name.rpartition(".")[0]) not in _HASHED_ALREADY:
                    waiting.append(name)
            if package:
                waiting.append(package)
                files |= _assets(module, path.parent) if path.name == "__init__.py" else {}
    return files, libraries - sys.stdlib_module_names - _IDLE_LIBRARIES


@cache
def _source(module: str) -> Path | None:
    """Find the module's file. None for a name that turns out to be a function or a class."""
    place = _PACKAGE.parent.joinpath(*module.split("."))
    candidates = (place / "__init__.py", place.with_suffix(".py"))
    return next((path for path in candidates if path.is_file()), None)


@cache
def _imports(module: str, path: Path) -> tuple[str, ...]:
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    return _imports_in(path.read_bytes(), package)


def _imports_in(source: bytes, package: str) -> tuple[str, ...]:
    """Parse only as far as the last import, which for most files saves nearly all of the time."""
    if rest := _NEXT_DEFINITION.search(source, source.rfind(b"import")):
        with suppress(SyntaxError):  # it was inside a string
            return _imported(_statements(ast.parse(source[: rest.start()])), package)
    return _imported(_statements(ast.parse(source)), package)


def _imported(nodes: Iterable[ast.AST], package: str) -> tuple[str, ...]:
    """Give the full name of each module, class or function that these statements import."""
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{alias.name}" for alias in node.names]
    return tuple(names)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk all statements, also inside functions, but not those for the type checker."""
    for child in ast.iter_child_nodes(node):
        for_types = isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"
        if not isinstance(child, ast.expr) and not for_types:
            yield child
            yield from _statements(child)


@cache
def _assets(package: str, folder: Path) -> Mapping[str, Path]:
    """Find a package's templates, styles and weights. Those of a package inside it are its own."""
    found: dict[str, Path] = {}
    for path in folder.glob("[!.]*[!~]"):
        if path.is_file() and path.suffix != ".py":
            found[f"{package}/{path.name}"] = path
        elif path.is_dir() and path.name != "__pycache__" and not (path / "__init__.py").exists():
            found |= _assets(f"{package}/{path.name}", path)
    return found


@cache
def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@cache
def _versions(library: str) -> Mapping[str, str]:
    """Look up a library's version, without a local tag such as +cpu."""
    names = _DISTRIBUTIONS.get(library, [library.replace("_", "-")])
    try:
        versions = {name: metadata.version(name) for name in names}
    except metadata.PackageNotFoundError:
        names = metadata.packages_distributions().get(library, [])
        versions = {name: metadata.version(name) for name in names}
    return {name: version.partition("+")[0] for name, version in versions.items()}
