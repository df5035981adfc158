"""Which stage starts next, and with how many cores."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter


class StageQueue:
    """Hands out each stage once what it needs has succeeded and one of `jobs` is free.

    Long stages start first and short ones fill the gaps. A stage that is up to date takes no job.
    """

    def __init__(
        self,
        needs: Mapping[str, Sequence[str]],
        is_stale: Callable[[str], bool],
        long: Mapping[str, str],
        jobs: int,
    ) -> None:
        """`long` gives the model of each stage that may keep many cores busy."""
        self._needs, self._is_stale, self._long, self._jobs = needs, is_stale, long, jobs
        self._depth: dict[str, int] = {}
        for name in TopologicalSorter(needs).static_order():
            self._depth[name] = 1 + max((self._depth[need] for need in needs[name]), default=0)
        self._waiting = list(needs)
        self._ready: list[str] = []
        self._running: set[str] = set()
        self._done: set[str] = set()
        self._changed = threading.Condition()

    def __iter__(self) -> Iterator[str]:
        while name := self._next():
            yield name

    def settle(self, name: str, succeeded: bool) -> None:
        """Free the stage's job. What depends on a failed stage is never handed out."""
        with self._changed:
            self._running.discard(name)
            if succeeded:
                self._done.add(name)
            self._changed.notify()

    def share(self, name: str, cores: int) -> int:
        """The cores, divided between the models whose long stages could overlap with this one."""
        with self._changed:
            unfinished = {name, *self._waiting, *self._ready, *self._running}
        rivals = {model for stage, model in self._long.items() if stage in unfinished}
        rivals.add(self._long.get(name, name))
        return math.ceil(cores / min(self._jobs, len(rivals)))

    def _next(self) -> str | None:
        with self._changed:
            while True:
                for name in [n for n in self._waiting if self._done.issuperset(self._needs[n])]:
                    self._waiting.remove(name)
                    if not self._is_stale(name):
                        self._done.add(name)
                        return name
                    self._ready.append(name)
                if self._ready and len(self._running) < self._jobs:
                    # Level by level, so that the stages left at the end can use every core.
                    # Ties go to the model listed last, as lists tend to run from small to large.
                    name = min(reversed(self._ready), key=self._priority)
                    self._ready.remove(name)
                    self._running.add(name)
                    return name
                if not self._running:
                    return None
                self._changed.wait()

    def _priority(self, name: str) -> tuple[int, bool]:
        return self._depth[name], name not in self._long
