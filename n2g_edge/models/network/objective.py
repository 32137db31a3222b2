"""What a network minimises, and the validation error that chooses its weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import torch
from torch import Tensor

from n2g_edge.models.network.variation import PowerModel
from n2g_edge.training.augment import DISTURBED_SHARE, random_variation
from n2g_edge.training.sampler import Sampler

BATCH = 16
# The spectrum differs between visits, so each band of each example gets a gain of its own.
BAND_JITTER = 0.07
# The share of the validation error that is measured under other gains and spectral tilts.
AUGMENTED_SHARE = 0.3
LEAST_OUTPUT_RANGE = 1e-3


@dataclass
class Objective(ABC):
    """A network's training loss, validation error and learning rates."""

    network: Any
    training: Sampler
    validation: Sampler
    teacher_share: float = 0.0
    filter_rate_factor: float = 1.0

    learning_rate: ClassVar[float]
    filter_rate_share: ClassVar[float]
    filter_ramp: ClassVar[float] = 0.0  # `filter_rate_share` is scaled by progress ** this
    fewest_steps: ClassVar[int]
    # Whether the first filter starts on beta where the training visits show no better band.
    has_beta_prior: ClassVar[bool]

    @abstractmethod
    def start_above_zero(self) -> None:
        """Put a new network's output where its ReLU has a gradient."""

    @abstractmethod
    def batch_loss(self) -> Tensor:
        """Return the loss on a fresh batch of training examples."""

    @abstractmethod
    def validation_error(self) -> float:
        """Return infinity if the output never changes."""

    def rate_share(self, parameter: str, progress: float) -> float:
        """Return a parameter's share of the learning rate, `progress` of the way through training."""
        filter_share = self.filter_rate_factor * self.filter_rate_share * progress**self.filter_ramp
        return filter_share if parameter.startswith("features.") else 1.0

    @cached_property
    def powers(self) -> PowerModel:
        return PowerModel(self.network.features, self.training)

    def augmented_power(self, ends: Tensor, length: int) -> Tensor:
        """Return the band powers of training runs, with random contaminants, gains and spectral tilts."""
        block, sampler = self.network.features, self.training
        disturbed = sampler.rng.random(len(ends)) < DISTURBED_SHARE
        sizes = block.deviation * torch.from_numpy(disturbed)[:, None, None]
        power = block.power(sampler.augmented_runs(ends, length, sizes))
        power = self.powers.apply_variation(power, random_variation(sampler.rng, disturbed, len(power)))
        return power * (BAND_JITTER * torch.randn_like(power[:, :, :1])).exp()

    def error(self, raw: Tensor, targets: Tensor) -> Tensor:
        """Return the mean error against `Sampler.targets`, shared between the label and any teacher."""
        scored = targets[0].isfinite()
        errors = absolute_error(raw[scored], targets[:, scored]).sum(dim=1) / scored.sum().clamp(min=1)
        return errors[0].lerp(errors[-1], self.teacher_share)


def absolute_error(raw: Tensor, target: Tensor) -> Tensor:
    """Return the L1 error after the ReLU, with a surrogate gradient below zero, where a ReLU has none."""
    pull = (-raw).relu() * target
    return (raw.relu() - target).abs() + pull - pull.detach()


def is_constant(raw: Tensor) -> bool:
    return not float(raw.max().relu() - raw.min().relu()) > LEAST_OUTPUT_RANGE
