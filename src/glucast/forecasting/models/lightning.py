"""Training a network with Lightning."""

import logging
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from copy import deepcopy
from math import cos, inf, isfinite, nan, pi
from typing import Any, cast

import torch
from lightning_fabric.plugins.environments.lightning import LightningEnvironment
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping
from torch import Tensor

from glucast.base.memory import keep_freed_memory
from glucast.base.progress import progress
from glucast.base.settings.base import refusal
from glucast.base.settings.training import TrainingSettings
from glucast.forecasting.models.base import CHUNK, Machine, TrainingDiverged
from glucast.forecasting.models.batches import Batch, Examples, FixedBatches, ShuffledBatches
from glucast.forecasting.models.curves import Curve, is_rmse_wanted, new_curve
from glucast.forecasting.models.devices import Device, cuda_hidden, device_for, precision_on
from glucast.forecasting.models.loggers import Log, logging_to
from glucast.forecasting.models.network import Network

for chatty in ("pytorch_lightning", "lightning_fabric"):
    logging.getLogger(chatty).setLevel(logging.ERROR)

MONITOR = "validation_loss"
LEAST_BATCHES = 32  # in an epoch
WARM_UP_SHARE = 0.15


class NetworkModule(LightningModule):
    def __init__(self, network: Network, settings: TrainingSettings, total_steps: int) -> None:
        super().__init__()
        self.network, self.settings, self.total_steps = network, settings, total_steps

    def training_step(self, examples: tuple[Batch, Tensor]) -> Tensor:
        return self.network.loss(*examples)

    def validation_step(self, examples: tuple[Batch, Tensor]) -> None:
        self.log(MONITOR, self.network.loss(*examples), batch_size=len(examples[1]))

    def configure_optimizers(self) -> Any:
        settings = self.settings
        options: dict[str, Any] = {
            "lr": settings.learning_rate,
            "weight_decay": settings.weight_decay,
        }
        if settings.optimizer == "rmsprop":
            optimizer: torch.optim.Optimizer = torch.optim.RMSprop(
                self.parameters(), alpha=0.9, **options
            )
        else:
            # Lightning cannot clip a fused optimizer's gradients under mixed precision.
            fused = self.trainer.precision == "32-true"
            optimizer = torch.optim.AdamW(self.parameters(), fused=fused, **options)
        if settings.schedule == "constant":
            return optimizer
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, self._one_cycle)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    def _one_cycle(self, step: int) -> float:
        done = (step + 0.5) / self.total_steps
        if done < WARM_UP_SHARE:
            return done / WARM_UP_SHARE
        return (1 + cos(pi * (done - WARM_UP_SHARE) / (1 - WARM_UP_SHARE))) / 2


class KeepBest(Callback):
    """Ends the fit with the best epoch's weights, held in memory since a checkpoint is a pickle."""

    def __init__(self) -> None:
        self.loss = inf
        self.state: dict[str, Any] | None = None

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if (loss := float(trainer.callback_metrics[MONITOR])) < self.loss:
            self.loss, self.state = loss, deepcopy(module.state_dict())

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.state:
            module.load_state_dict(self.state)


class RecordLosses(Callback):
    """Adds each epoch's mean training loss and its validation loss to a curve, and logs them."""

    def __init__(self, curve: Curve, log: Log) -> None:
        self.curve, self.log_epoch = curve, log
        self.batch_losses: list[Tensor] = []

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        self.batch_losses.append(outputs["loss"].detach())

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        measured = {
            "training_loss": float(torch.stack(self.batch_losses).mean()),
            MONITOR: float(trainer.callback_metrics.get(MONITOR, nan)),
        }
        self.batch_losses.clear()
        losses = {name: float(f"{loss:.5g}") for name, loss in measured.items() if isfinite(loss)}
        self.curve.steps.append(trainer.global_step)
        self.curve.training_loss.append(losses.get("training_loss"))
        self.curve.validation_loss.append(losses.get(MONITOR))
        self.log_epoch(losses, trainer.global_step)


class RecordRmse(Callback):
    """Notes the validation RMSE after each epoch, since a loss has no unit to judge it in."""

    def __init__(self, curve: Curve, network: Network, checks: FixedBatches) -> None:
        self.curve, self.network, self.checks = curve, network, checks

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        errors = []
        for examples in self.checks:
            batch, change_mg_dl = trainer.strategy.batch_to_device(examples)
            errors.append(change_mg_dl - self.network(batch).change * self.network.change_scale)
        self.curve.rmse_mg_dl.append(float(torch.cat(errors).square().nanmean().sqrt()))


class EpochProgress(Callback):
    def __init__(self, advance: Callable[[], None]) -> None:
        self.advance = advance

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.advance()


def train(
    network: Network,
    training: Examples,
    validation: Examples,
    settings: TrainingSettings,
    machine: Machine,
    seed: int,
) -> None:
    """Fit `network` in place. It comes back on the CPU, ready to forecast."""
    in_all_shards = len(training) * training.shard.parts
    windows = min(in_all_shards, settings.windows_per_epoch or in_all_shards)
    batch_size = min(settings.batch_size, max(windows // LEAST_BATCHES, 16))
    origins = settings.origins_per_window if network.forecasts_from_every_step else 1
    batches = ShuffledBatches(training, windows, batch_size, seed, origins)
    checked = validation.spaced(max(windows // 4, CHUNK))
    checks = FixedBatches(validation, checked, CHUNK) if len(checked) else None
    callbacks = [KeepBest(), EarlyStopping(MONITOR, patience=settings.patience)] if checks else []
    curve = new_curve()
    if checks and is_rmse_wanted():
        callbacks.append(RecordRmse(curve, network, checks))

    keep_freed_memory()
    device = device_for(machine)
    with (
        nullcontext() if device.accelerator == "cuda" else cuda_hidden(),
        progress(machine.progress_label, settings.epochs) as advance,
        logging_to(machine.logger, machine.fit_name) as log,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # Lightning's advice on loggers, loaders and idle GPUs
        callbacks += [RecordLosses(curve, log), EpochProgress(advance)]
        precision = precision_on(device, machine.precision)
        trainer = _trainer(device, precision, settings.epochs, callbacks)
        module = NetworkModule(network.train(), settings, settings.epochs * len(batches))
        trainer.fit(module, batches, checks)
    network.cpu().eval().zero_grad()
    if not all(weights.isfinite().all() for weights in network.parameters()):
        raise TrainingDiverged("Training diverged. Lower this model's training.learning_rate.")


def _trainer(device: Device, precision: str, epochs: int, callbacks: list[Callback]) -> Trainer:
    try:
        return Trainer(
            accelerator=device.accelerator,
            devices=[device.card] if device.accelerator == "cuda" else 1,
            precision=cast(Any, precision),
            plugins=[LightningEnvironment()],  # one fit, one process, also under SLURM
            max_epochs=epochs,
            gradient_clip_val=1.0,
            callbacks=callbacks,
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_model_summary=False,
            enable_progress_bar=False,
        )
    except MisconfigurationException as error:
        raise refusal("compute.accelerator", str(error).strip()) from None
