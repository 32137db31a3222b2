"""What a network minimises, and the validation error that chooses its weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from n2g_edge.training.sampler import Sampler

BATCH = 16
FEATURE_JITTER = 0.12
LEAST_OUTPUT_RANGE = 1e-3


@dataclass
class Objective(ABC):
    network: Any
    training: Sampler
    validation: Sampler
    teacher_share: float = 0.0

    learning_rate: ClassVar[float]
    filter_rate_share: ClassVar[float]
    fewest_steps: ClassVar[int]

    @abstractmethod
    def start_above_zero(self) -> None:
        """Put a new network's output where its ReLU has a gradient."""

    @abstractmethod
    def batch_loss(self) -> Tensor:
        """Return the loss on a fresh batch of training examples."""

    @abstractmethod
    def validation_error(self) -> float:
        """Return infinity if the output never changes."""

    def error(self, raw: Tensor, targets: Tensor) -> Tensor:
        """Return the mean error against `Sampler.targets`, shared between the label and any teacher."""
        scored = targets[0].isfinite()
        errors = absolute_error(raw[scored], targets[:, scored]).sum(dim=1) / scored.sum().clamp(min=1)
        return errors[0].lerp(errors[-1], self.teacher_share)


def absolute_error(raw: Tensor, target: Tensor) -> Tensor:
    """L1 after the ReLU. Below zero, where the ReLU has no gradient, the target pulls the output back up."""
    pull = (-raw).relu() * target
    return (raw.relu() - target).abs() + pull - pull.detach()


def jittered(features: Tensor) -> Tensor:
    """Give each feature of each example a gain of its own, as the spectrum differs between visits."""
    return features * (FEATURE_JITTER * torch.randn_like(features[:, :1])).exp()


def is_constant(raw: Tensor) -> bool:
    return not float(raw.max().relu() - raw.min().relu()) > LEAST_OUTPUT_RANGE
