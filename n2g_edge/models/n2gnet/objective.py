"""What N2GNet minimises, and the validation error that chooses its weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from n2g_edge.models.n2gnet.network import N2GNet
from n2g_edge.models.network.objective import BATCH, Objective, is_constant, jittered
from n2g_edge.training.sampler import Sampler

FEATURE_DROPOUT = 0.1
VALIDATION_WINDOWS = 400


@dataclass
class WindowObjective(Objective):
    network: N2GNet
    learning_rate, filter_rate_share, fewest_steps = 3e-3, 0.3, 400

    def __post_init__(self) -> None:
        self._epochs = self._shuffled_batches()

    def start_above_zero(self) -> None:
        if self.outputs(self.training, 32)[0].mean() < 0:
            self.network.head.dense.weight.neg_()

    def batch_loss(self) -> Tensor:
        ends = self.training.random_ends(BATCH)
        features = jittered(self.network.features(self.training.varied_runs(ends, self.network.window)))
        slices = self.network.gated(torch.dropout(features, FEATURE_DROPOUT, train=True))
        return self.error(self.network.decode(slices), self.training.targets(ends))

    def paper_batch_loss(self) -> Tensor:
        ends = next(self._epochs)
        return self.error(
            self.network(self.training.runs(ends, self.network.window)), self.training.targets(ends)
        )

    def validation_error(self, windows: int = VALIDATION_WINDOWS) -> float:
        outputs, labels = self.outputs(self.validation, windows)
        # A participant may stand still all through validation, so a dead output is judged on training too.
        if is_constant(outputs) and is_constant(self.outputs(self.training, 64)[0]):
            return math.inf
        return float((outputs.relu() - labels).abs().mean())

    def outputs(self, sampler: Sampler, windows: int) -> tuple[Tensor, Tensor]:
        ends = sampler.spread_ends(windows)
        raw = [self.network(sampler.runs(part, self.network.window)) for part in ends.split(64)]
        return torch.cat(raw), sampler.label[ends]

    def _shuffled_batches(self) -> Iterator[Tensor]:
        while True:
            yield from self.training.step_ends[torch.randperm(len(self.training.step_ends))].split(BATCH)
