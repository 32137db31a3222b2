"""A network with its data: what training, pruning, distillation and rounding all work on."""

from typing import Any

import torch

from n2g_edge.models.decoder import Fitted
from n2g_edge.models.network.base import Network
from n2g_edge.models.network.initial_filters import initialise
from n2g_edge.models.network.objective import BATCH, Objective
from n2g_edge.training.loop import Schedule, optimise
from n2g_edge.training.request import FitRequest
from n2g_edge.training.runs import training_and_validation
from n2g_edge.training.sampler import Sampler, Teacher

MOST_STEPS = 1200


class Session:
    def __init__(
        self,
        network: Network,
        objective: type[Objective],
        request: FitRequest,
        teacher: Teacher | None,
    ) -> None:
        self.network, self._objective, front = network, objective, network.features.front
        training, validation = training_and_validation(request, front.step_frames, network.warmup_steps)
        self.training = Sampler(training, front, network.warmup_steps, teacher)
        self.validation = Sampler(validation, front, network.warmup_steps)

    def objective(self, teacher_share: float = 0.0) -> Objective:
        return self._objective(self.network, self.training, self.validation, teacher_share)

    @torch.no_grad()
    def initialise(self) -> None:
        signal, label = self.training.signal.numpy(), self.training.label.numpy()
        initialise(self.network.features, signal, label, self._objective.leans_on_beta)
        self.objective().start_above_zero()

    def train(
        self, steps: int | None, description: str, teacher_share: float = 0.0, rate_factor: float = 1.0
    ) -> dict[str, Any]:
        """Train for at most `steps` steps; by default about four passes over the windows, within limits."""
        objective = self.objective(teacher_share)
        usual = min(max(4 * len(self.training.step_ends) // BATCH, objective.fewest_steps), MOST_STEPS)
        return optimise(
            self.network,
            objective.batch_loss,
            objective.validation_error,
            Schedule.quick(steps or usual, rate_factor * objective.learning_rate),
            description,
            objective.rate_share,
        )

    def fitted(self, facts: dict[str, Any]) -> Fitted:
        return Fitted(
            config=self.network.shape.model_dump(),
            weights=self.network.arrays(),
            step_frames=self.network.features.front.step_frames,
            warmup_steps=self.network.warmup_steps,
            facts={**facts, "parameters": sum(values.numel() for values in self.network.parameters())},
        )
