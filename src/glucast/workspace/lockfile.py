"""Read `dvc.lock` quickly, since it is long and a night reads it at many commits.

DVC's own parser is pure Python. libyaml is several times faster, but takes `no` for false, as
YAML 1.1 does. So it is given the rules of YAML 1.2, by which DVC writes the file.
"""

from collections.abc import Callable
from copy import deepcopy
from functools import lru_cache
from pathlib import PurePath
from typing import Any

import yaml
from ruamel.yaml.resolver import implicit_resolvers

from glucast.base.settings.file import parse_yaml

_Quickest: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _LockLoader(_Quickest):  # type: ignore[misc]
    yaml_implicit_resolvers: dict[str, Any] = {}

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        mapping = super().construct_mapping(node, deep)
        if len(mapping) < len(node.value):
            raise ValueError("a key is there twice")
        return mapping


for versions, tag, pattern, first_letters in implicit_resolvers:
    if (1, 2) in versions:
        _LockLoader.add_implicit_resolver(tag, pattern, first_letters)


def parser_for(path: str) -> Callable[[str | bytes, str], Any]:
    """Choose how to parse a YAML file. Only what DVC itself wrote is read in the quick way."""
    return parse_lock if PurePath(path).name == "dvc.lock" else parse_yaml


def parse_lock(text: str | bytes, source: str) -> Any:
    """Parse a lock file. What is wrong with one is said as for any other YAML file."""
    try:
        return deepcopy(_parsed(text.encode() if isinstance(text, str) else text))
    except (yaml.YAMLError, ValueError):
        return parse_yaml(text, source)


@lru_cache(maxsize=16)
def _parsed(content: bytes) -> Any:
    return yaml.load(content, _LockLoader)
