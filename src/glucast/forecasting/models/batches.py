"""Batches for networks, sliced whole from tensors that hold each slot once."""

from collections.abc import Iterable, Iterator, Sequence
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from glucast.base.arrays import Array, GrowingColumns
from glucast.base.memory import release_freed_memory
from glucast.data.signals.inputs import Inputs
from glucast.data.signals.timeline import Part
from glucast.forecasting.models.streaming import Shard


class Batch(NamedTuple):
    history: Tensor  # [window, step, channel], unscaled
    context: Tensor  # [window, feature]
    patient: Tensor  # [window]; 0 for a patient the model has not seen


class Examples:
    """The windows of one part of a cohort, or one shard of them."""

    windows: Tensor
    context: Tensor
    change: Tensor

    def __init__(
        self,
        cohort: Iterable[Inputs],
        patients: Sequence[int],
        part: Part,
        steps: int,
        ahead: int,
        shard: Shard = Shard(),  # noqa: B008
    ) -> None:
        self.shard, self._source = shard, (cohort, patients, part, steps, ahead)
        self._read()

    def next_shard(self) -> None:
        """Take up the next shard in place of this one, if there is more than one."""
        if self.shard.parts > 1:
            del self.windows, self.context, self.change  # or two shards would be in memory
            self.shard = self.shard.following()
            self._read()

    def _read(self) -> None:
        cohort, patients, part, steps, ahead = self._source
        table, offset = GrowingColumns(), 0
        for place, (inputs, patient) in enumerate(zip(cohort, patients, strict=True)):
            origins = self.shard.among(inputs.timeline.origins(part), place)
            changes = inputs.changes(origins, np.arange(1, ahead + 1))
            useful = np.isfinite(changes).any(axis=1)
            origins = origins[useful]
            history = inputs.padded_history(steps, training=part is Part.TRAINING)
            rows, starts = _rows_of_windows(history, origins, steps)
            who = np.full(len(origins), patient)
            table.append(rows, starts + offset, who, changes[useful], inputs.context[origins])
            offset += len(rows)
        joined = map(torch.from_numpy, table.columns())
        series, self.starts, self.patient, self.change, self.context = joined
        self.windows = series.unfold(0, steps, 1).transpose(1, 2)  # a view
        window_filter = inputs.window_filter  # the same for everyone
        self.window_filter = None if window_filter is None else torch.tensor(window_filter)
        if self.shard.parts > 1:
            release_freed_memory()

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Tensor) -> tuple[Batch, Tensor]:
        """Return a batch, and its changes in mg/dL as [window, step ahead], NaN where unknown."""
        history = self.windows[self.starts[index]]
        if self.window_filter is not None:
            history[:, :, 0] = history[:, :, 0] @ self.window_filter
        batch = Batch(history, self.context[index], self.patient[index])
        return batch, self.change[index]

    def most_origins_per_window(self) -> int:
        """Say how many of a window's last steps may be origins: two thirds, so each has a past.

        A context or a window's filter would show an earlier step what came after it.
        """
        if self.context.shape[1] or self.window_filter is not None:
            return 1
        return max(2 * self.windows.shape[1] // 3, 1)

    def changes_from_last_steps(self, index: Tensor, origins: int) -> Tensor:
        """Return targets as [window and step, step ahead], NaN for a step that is no origin."""
        back = torch.arange(origins - 1, -1, -1)
        wanted = (self.starts[index, None] - back).flatten()
        found = torch.searchsorted(self.starts, wanted)
        return self.change[found].masked_fill((self.starts[found] != wanted)[:, None], torch.nan)

    def spaced(self, limit: int) -> Tensor:
        """Return the indices of at most `limit` evenly spaced examples."""
        return torch.arange(0, len(self), max(ceil(len(self) / limit), 1))


class ShuffledBatches:
    """Each pass has `windows // batch_size` batches, and all examples are used before any repeats.

    A recurrent network passes every step of a window anyway, so it can learn from several
    `origins` in each at little cost. Neighbours say much the same, so n count as √n windows.
    """

    def __init__(
        self, examples: Examples, windows: int, batch_size: int, seed: int, origins: int = 1
    ) -> None:
        self.examples, self.batches = examples, max(windows // batch_size, 1)
        self.origins = min(origins, examples.most_origins_per_window())
        self.batch_size = ceil(batch_size / sqrt(self.origins))
        self.generator = torch.Generator().manual_seed(seed)
        self.waiting = torch.randperm(len(examples), generator=self.generator)

    def __len__(self) -> int:
        return self.batches

    def __iter__(self) -> Iterator[tuple[Batch, Tensor]]:
        for _ in range(len(self)):
            if len(self.waiting) < min(self.batch_size, len(self.examples)):
                self.examples.next_shard()
                self.waiting = torch.randperm(len(self.examples), generator=self.generator)
            index, self.waiting = self.waiting[: self.batch_size], self.waiting[self.batch_size :]
            batch, change_mg_dl = self.examples[index]
            if self.origins > 1:
                change_mg_dl = self.examples.changes_from_last_steps(index, self.origins)
            yield batch, change_mg_dl


class FixedBatches:
    """The same examples in the same order on each pass."""

    def __init__(self, examples: Examples, index: Tensor, batch_size: int) -> None:
        self.examples, self.indices = examples, index.split(batch_size)

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[tuple[Batch, Tensor]]:
        return (self.examples[index] for index in self.indices)


def _rows_of_windows(history: Array, starts: Array, steps: int) -> tuple[Array, Array]:
    """Keep the rows that these windows cover, and at least one window. Also give the new starts."""
    is_start = np.zeros(len(history), int)
    is_start[np.r_[0, starts]] = 1
    is_covered = np.convolve(is_start, np.ones(steps, int))[: len(history)] > 0
    return history[is_covered], is_covered.cumsum()[starts] - 1
