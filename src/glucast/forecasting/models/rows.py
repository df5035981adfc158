"""Windows as rows of a table, for the models that are not networks."""

from collections.abc import Callable, Sequence

import numpy as np

from glucast.base.arrays import Array, GrowingColumns
from glucast.data.signals.inputs import Inputs
from glucast.data.signals.timeline import Part
from glucast.forecasting.models.streaming import everyone_in


def flat_rows(windows: Array, context: Array) -> Array:
    """Return the glucose level and its differences, then every other input."""
    glucose = windows[:, :, 0]
    others = windows[:, :, 1:].reshape(len(windows), -1)
    return np.column_stack([glucose[:, -1], np.diff(glucose), others, context])


def sample_rows(
    cohort: Sequence[Inputs],
    part: Part,
    to_rows: Callable[[Array, Array], Array],
    steps: int,
    steps_ahead: Array,
    limit: int,
    seed: int,
) -> tuple[Array, Array]:
    """Draw at most about `limit` rows of a part, evenly over everyone, with their targets."""
    everyone = everyone_in(cohort)
    share = limit / max(sum(len(inputs.timeline.origins(part)) for inputs in everyone), limit)
    generator = np.random.default_rng(seed)
    table = GrowingColumns()
    for inputs in everyone:
        candidates = inputs.timeline.origins(part)
        count = int(np.ceil(share * len(candidates)))
        chosen = np.sort(generator.choice(candidates, count, replace=False))
        if len(chosen):
            windows = inputs.windows(chosen, steps, training=part is Part.TRAINING)
            table.append(
                to_rows(windows, inputs.context[chosen]), inputs.changes(chosen, steps_ahead)
            )
    rows, changes = table.columns() or (np.empty((0, 0)), np.empty((0, len(steps_ahead))))
    return rows, changes


def scale_of(variance: Array) -> Array:
    """Return the SD to divide by. An input that never varied is left as it is."""
    return np.where(variance > 1e-10, np.sqrt(variance.clip(0)), 1.0)


def solve_with_signs(gram: Array, moment: Array, signed: int) -> Array:
    """Solve a regression's normal equations, with none of the last `signed` weights negative."""
    if not signed:
        return np.linalg.solve(gram, moment)
    from scipy.optimize import nnls

    # The other weights follow from the signed ones, which leaves a small problem in those alone.
    free, held = slice(-signed), slice(-signed, None)
    solved = np.linalg.solve(gram[free, free], np.column_stack([gram[free, held], moment[free]]))
    slope, start = solved[:, :-1], solved[:, -1]
    root = np.linalg.cholesky(gram[held, held] - gram[held, free] @ slope)
    weights, _ = nnls(root.T, np.linalg.solve(root, moment[held] - gram[held, free] @ start))
    return np.r_[start - slope @ weights, weights]
