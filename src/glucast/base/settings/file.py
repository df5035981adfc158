"""Read `params.yaml`."""

from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from glucast.base.settings.base import PARAMS, parse
from glucast.base.settings.schema import Settings
from glucast.errors import SettingsError


def parse_yaml(text: str | bytes, source: str = PARAMS) -> Any:
    try:
        return deepcopy(_parsed(text.encode() if isinstance(text, str) else text))
    except (YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise SettingsError(f"{source}{place}: {getattr(error, 'problem', error)}") from None


def load_settings(path: Path) -> Settings:
    try:
        return parse(Settings, parse_yaml(path.read_bytes()))
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None


def workspace_root(start: Path) -> Path | None:
    """Find the folder of the workspace that holds `start`, if one does."""
    start = start.resolve()
    folders = (start, *start.parents)
    return next((f for f in folders if (f / PARAMS).is_file() and (f / "dvc.yaml").is_file()), None)


@lru_cache(maxsize=64)
def _parsed(content: bytes) -> Any:
    """Parse each text once, since YAML is slow and a command reads the same file many times."""
    return YAML(typ="safe").load(content)
