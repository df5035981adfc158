"""What differs between two sets of settings."""

import json
from collections.abc import Iterator
from typing import Any


def changed_values(before: Any, after: Any, key: str = "") -> Iterator[tuple[str, str, str]]:
    """Each dotted key at which two nested settings differ, with both values as JSON."""
    if isinstance(before, dict) and isinstance(after, dict):
        for inner in before | after:
            yield from changed_values(
                before.get(inner), after.get(inner), f"{key}.{inner}" if key else inner
            )
    elif before != after:
        yield key, json.dumps(before, ensure_ascii=False), json.dumps(after, ensure_ascii=False)
