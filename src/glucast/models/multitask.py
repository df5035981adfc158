"""The ensemble's network. One body gives the forecast, its interval and the risk of a low."""

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from glucast.models.batches import Batch, Targets
from glucast.models.network import Network, Output, Shape, masked_mean
from glucast.models.neural import NeuralForecaster, NeuralSettings
from glucast.settings.training import TrainingSettings

EMBEDDING = 8
TAIL = 0.05  # of the 90% interval
UNKNOWN_SHARE = 0.15  # of training windows hide who they are, which teaches the unknown patient


class MultitaskSettings(NeuralSettings):
    training: TrainingSettings = TrainingSettings(
        windows_per_epoch=250_000, batch_size=512, learning_rate=0.004, weight_decay=0.1
    )
    hidden: int = Field(192, ge=1)
    """Units in each of a network's two hidden layers."""
    dropout: float = Field(0.1, ge=0, lt=1)
    """Dropout after each hidden layer."""


class MultitaskNetwork(Network):
    def __init__(self, shape: Shape, settings: MultitaskSettings) -> None:
        super().__init__(shape)
        hidden = settings.hidden
        self.embedding = nn.Embedding(shape.patients + 1, EMBEDDING)
        nn.init.normal_(self.embedding.weight, std=0.1)
        self.body = nn.Sequential(
            nn.Linear(shape.flat_width + EMBEDDING, hidden),
            nn.SiLU(),
            nn.Dropout(settings.dropout),
            nn.Linear(hidden, hidden),
            nn.SiLU(),
        )
        self.head = nn.Linear(hidden, 3 * shape.ahead + 1)
        self.bypass = nn.Linear(shape.flat_width, shape.ahead)
        nn.init.zeros_(self.bypass.weight)

    def forward(self, batch: Batch) -> Output:
        flat, patient, ahead = self.flat(batch), batch.patient, self.shape.ahead
        if self.training:
            patient = patient * (torch.rand_like(flat[:, 0]) > UNKNOWN_SHARE)
        features = self.body(torch.cat([flat, self.embedding(patient)], dim=1))
        change, spread, low = self.head(features).split([ahead, 2 * ahead, 1], dim=1)
        spread = functional.softplus(spread + 1).unflatten(1, (ahead, 2))
        return Output(change + self.bypass(flat), spread, low[:, 0] - 4)

    def loss(self, batch: Batch, targets: Targets) -> Tensor:
        output = self(batch)
        error, known = self.errors(output, targets)
        huber = functional.huber_loss(error, torch.zeros_like(error), reduction="none", delta=2.0)
        beyond = torch.stack([-error, error], dim=2).detach() - output.spread
        pinball = (beyond.relu() - TAIL * beyond).sum(dim=2)
        low = functional.binary_cross_entropy_with_logits(
            output.low_logit, targets.low.nan_to_num(), reduction="none"
        )
        return masked_mean(huber + pinball, known) + masked_mean(low, targets.low.isfinite())


class Multitask(NeuralForecaster[MultitaskSettings]):
    Settings = MultitaskSettings

    def build(self, shape: Shape) -> Network:
        return MultitaskNetwork(shape, self.settings)
