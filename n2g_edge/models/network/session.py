"""A network with its data: what training, pruning, distillation and rounding all work on."""

from dataclasses import replace
from typing import Any

import torch

from n2g_edge.errors import InputError
from n2g_edge.model_file import Pretrained
from n2g_edge.models.decoder import Fitted
from n2g_edge.models.drift.baseline import measure_baseline
from n2g_edge.models.drift.equalise import without_drift
from n2g_edge.models.network.base import Network
from n2g_edge.models.network.initial_filters import initialise_filters
from n2g_edge.models.network.objective import BATCH, Objective
from n2g_edge.models.network.transfer import transfer_weights
from n2g_edge.training.interference import transient_lines
from n2g_edge.training.loop import Schedule, optimise
from n2g_edge.training.request import FitRequest
from n2g_edge.training.runs import training_and_validation
from n2g_edge.training.sampler import Sampler, Teacher

MOST_STEPS = 1200
_TAPS_PER_NULL = 8
_PRETRAINED_RATE_FACTOR = 0.3


class TrainingSession:
    def __init__(
        self,
        network: Network,
        objective: type[Objective],
        request: FitRequest,
        teacher: Teacher | None,
    ) -> None:
        self.network, self._objective, front = network, objective, network.features.front
        # Drift shifts the outputs, so on a later day's visit the least error would favour a constant. The
        # objectives add changes of gain and tilt of their own.
        if request.schedule == "default":
            request = replace(request, validation=without_drift(request.validation, request.training))
        training, validation = training_and_validation(request, front.step_frames, network.warmup_steps)
        self.training = Sampler(training, front, network.warmup_steps, teacher)
        self.validation = Sampler(validation, front, network.warmup_steps)
        self._rate_factor, self._is_untrained = 1.0, False
        self.filter_rate_factor = 1.0
        # Each null uses up degrees of freedom, so a short filter gets fewer.
        self._lines_hz = transient_lines(request)[: network.features.filters.shape[-1] // _TAPS_PER_NULL]

    def objective(self, teacher_share: float = 0.0) -> Objective:
        return self._objective(
            self.network, self.training, self.validation, teacher_share, self.filter_rate_factor
        )

    @torch.no_grad()
    def initialise(self) -> None:
        signal, label = self.training.signal.numpy(), self.training.label.numpy()
        initialise_filters(self.network.features, signal, label, self._objective.has_beta_prior)
        self.objective().start_above_zero()
        self._is_untrained = True

    def start_from(self, pretrained: Pretrained, request: FitRequest) -> None:
        baseline = measure_baseline(request.training, request.validation)
        if baseline is None:
            raise InputError("--from needs 20 s of labelled signal in the training visits. Give longer ones.")
        transfer_weights(pretrained, self.network, baseline)
        self._rate_factor, self._is_untrained = _PRETRAINED_RATE_FACTOR, False

    def train(
        self, steps: int | None, description: str, teacher_share: float = 0.0, rate_factor: float = 1.0
    ) -> dict[str, Any]:
        """Train for at most `steps` steps; by default about four passes over the windows, within limits."""
        self.network.features.hold_nulls(self._lines_hz)
        objective = self.objective(teacher_share)
        default_steps = min(
            max(4 * len(self.training.step_ends) // BATCH, objective.fewest_steps), MOST_STEPS
        )
        learning_rate = self._rate_factor * rate_factor * objective.learning_rate
        facts = optimise(
            self.network,
            objective.batch_loss,
            objective.validation_error,
            Schedule.quick(steps or default_steps, learning_rate, self._is_untrained),
            description,
            objective.rate_share,
        )
        self.network.features.fix_nulls()
        self._is_untrained = False
        return facts | ({"nulls_hz": self._lines_hz} if self._lines_hz else {})

    def to_fitted(self, facts: dict[str, Any]) -> Fitted:
        """Return the network as it now stands, ready to be stored."""
        return Fitted(
            config=self.network.shape.model_dump(),
            weights=self.network.arrays(),
            step_frames=self.network.features.front.step_frames,
            warmup_steps=self.network.warmup_steps,
            facts={**facts, "parameters": sum(values.numel() for values in self.network.parameters())},
        )
