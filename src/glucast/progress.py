"""Progress of long work: drawn on a terminal, or handed to the process that started this one."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

PROGRESS_FILE = "GLUCAST_PROGRESS_FILE"


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` steps."""
    if path := os.environ.get(PROGRESS_FILE):
        steps = iter(range(total + 1))

        def advance() -> None:
            line = json.dumps({"label": label, "done": next(steps, total), "total": total})
            with Path(path).open("a") as file:
                file.write(line + "\n")

        advance()
        yield advance
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda: bar.advance(task)
