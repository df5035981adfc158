"""The `compute` section: where and how fast things run. No stage depends on it."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from glucast.base.settings.base import Section


class LoggerSettings(Section):
    class_path: str | None = None
    """A Lightning logger for networks' losses: `TensorBoardLogger`, or any class by its path."""
    init_args: dict[str, Any] = {}
    """That class's arguments, such as `{save_dir: .glucast/tensorboard}`."""


class ComputeSettings(Section):
    jobs: int = Field(2, ge=1)
    """How many stages run side by side. The cores are shared out between them."""
    retries: int = Field(1, ge=0)
    """How often a stage that crashed is tried again. Bad input is never retried."""
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"] = "auto"
    """Where networks train. `auto` takes a CUDA GPU that works, and otherwise the CPU."""
    devices: PositiveInt | Annotated[tuple[NonNegativeInt, ...], Field(min_length=1)] = 1
    """How many GPUs to use, or which ones, such as `[1]`. A stage runs one process on each."""
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    """Lightning's precision for training on a GPU. The CPU always trains in 32 bits."""
    scheduler: str | None = None
    """Address of a Dask scheduler for the fits, such as tcp://127.0.0.1:8786."""
    logger: LoggerSettings = LoggerSettings()


ON_CPU = ComputeSettings(accelerator="cpu")  # where a fit repeats itself to the last bit
