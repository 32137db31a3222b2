"""What the student minimises: its error, and what it still remembers seconds after a disturbance."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from n2g_edge.models.network.layers import State
from n2g_edge.models.network.objective import BATCH, Objective, is_constant, jittered
from n2g_edge.models.network.sizes import FEATURE_CEILING
from n2g_edge.models.student.network import Student
from n2g_edge.training.loop import seeded
from n2g_edge.training.sampler import Sampler

RUN_STEPS = 130
SETTLING_STEPS = 25
FORGOTTEN_AFTER_STEPS = 75
CELL_LIMIT = 8.0  # the device's cell state saturates at 16

CELL_MEMORY_WEIGHT = 0.1
DRIFT_WEIGHT = 0.01
FEEDBACK_WEIGHT = 1e-3

TILT = 0.12
NOISE = 0.07
BLENDED_SHARE = 0.35
VALIDATION_GAIN = 1.4
VALIDATION_STEPS = 18_000


@dataclass
class StudentObjective(Objective):
    """Each run starts from the state that another ended in, as if the device had never been reset.

    A twin of each run starts from a disturbed state instead, and must have rejoined it in time.
    """

    network: Student
    learning_rate, filter_rate_share, fewest_steps = 1e-2, 0.15, 800

    def __post_init__(self) -> None:
        self._length = self.network.features.history + RUN_STEPS * self.training.step
        self._carried: State = (torch.zeros(1, BATCH, self.network.shape.hidden),) * 2

    def start_above_zero(self) -> None:
        self.network.dense.bias.fill_(0.5)

    def batch_loss(self) -> Tensor:
        signal, targets = self._examples()
        raw, (hidden, cell), memory = self._run_twins(jittered(self.network.features(signal)), self._carried)
        # Now and then from zeros, as after n2g_init.
        kept = torch.rand(1, BATCH, 1) > 0.2
        self._carried = hidden.detach() * kept, cell.detach() * kept
        drift = (cell.abs() - CELL_LIMIT).relu().mean()
        feedback = self.network.lstm.by_direction("weight_hh").square().sum()
        return (
            self.error(raw[:, SETTLING_STEPS:], targets)
            + memory
            + DRIFT_WEIGHT * drift
            + FEEDBACK_WEIGHT * feedback
        )

    def validation_error(self) -> float:
        """Return the mean error at the recorded gains and two changed ones, plus the memory penalty."""
        sampler = self.validation
        opposed = VALIDATION_GAIN ** (-1.0) ** torch.arange(len(sampler.signal))[:, None]
        outputs = [self._outputs(sampler, gains) for gains in (1.0, opposed, 1 / opposed)]
        if is_constant(outputs[0]) and is_constant(self._outputs(self.training, 1.0)):
            return math.inf
        features = self.network.features(sampler.runs(sampler.spread_ends(64), self._length))
        with seeded(0):
            memory = self._run_twins(features, self.network(features.roll(len(features) // 3, 0))[1])[2]
        labels = sampler.label[sampler.step_ends[: len(outputs[0])]]
        return float((torch.stack(outputs).relu() - labels).abs().mean() + memory)

    def _examples(self) -> tuple[Tensor, Tensor]:
        """Return runs with a tilted spectrum and added noise, some of them blended in power with another.

        Blends have the labels between rest and stepping that a visit mostly lacks. Without them the student
        learns to latch in one of two states, and stays wrong for long after an artefact.
        """
        sampler, ends = self.training, self.training.random_ends(BATCH)
        signal = sampler.varied_runs(ends, self._length)
        tilt, noise = (torch.rand(BATCH, len(sampler.signal), 1) for _ in range(2))
        level = self.network.features.covariance[:, 0, :1].sqrt()
        signal = signal + TILT * (2 * tilt - 1) * (signal.roll(1, 2) - signal)
        signal = signal + NOISE * noise * level * torch.randn_like(signal)
        share = torch.rand(BATCH, 1) * (torch.rand(BATCH, 1) < BLENDED_SHARE)
        blend = signal * (1 - share[..., None]).sqrt() + signal.roll(1, 0) * share[..., None].sqrt()
        targets = sampler.targets(sampler.steps_before(ends, RUN_STEPS - SETTLING_STEPS))
        return blend, torch.where(share > 0, targets + share * (targets.roll(1, 1) - targets), targets)

    def _run_twins(self, features: Tensor, state: State) -> tuple[Tensor, State, Tensor]:
        """Return the outputs and last state, and a penalty for what disturbed twins still remember."""
        count, both = len(features), features.repeat(2, 1, 1)
        disturbed = self._disturbed(features.detach(), state)
        start = torch.cat([state[0], disturbed[0]], 1), torch.cat([state[1], disturbed[1]], 1)
        early, middle = self.network(both[:, :FORGOTTEN_AFTER_STEPS], start)
        late, (hidden, cell) = self.network(both[:, FORGOTTEN_AFTER_STEPS:], middle)
        # Outputs part only where the decision is close, while the cells show every lingering difference.
        outputs_apart = (late[:count] - late[count:]).abs().amax(dim=1).mean()
        cells_apart = (middle[1][:, :count] - middle[1][:, count:]).abs().amax(dim=2).mean()
        memory = outputs_apart + CELL_MEMORY_WEIGHT * cells_apart
        return torch.cat([early, late], dim=1)[:count], (hidden[:, :count], cell[:, :count]), memory

    def _outputs(self, sampler: Sampler, gains: Tensor | float) -> Tensor:
        """Return the outputs at the first scored steps, as many as `VALIDATION_STEPS` hold."""
        steps = sampler.step_ends // sampler.step
        first = int(steps[0]) - self.network.warmup_steps
        signal = sampler.signal[:, first * sampler.step : (first + VALIDATION_STEPS) * sampler.step] * gains
        padded = torch.nn.functional.pad(signal, (self.network.features.history, 0))
        raw = self.network(self.network.features(padded[None]))[0][0]
        return raw[steps[steps < first + VALIDATION_STEPS] - first]

    def _disturbed(self, features: Tensor, state: State) -> State:
        """Return the state after seconds in which each lead was saturated, flat or sound."""
        leads, filters, _ = self.network.features.filters.shape
        features = features.roll(1, 0)[:, :60].unflatten(2, (2, leads, filters // 2))
        fault = torch.randint(3, (len(features), 1, 1, leads, 1))
        # An artefact saturates the powers, while their ratios can be anything.
        ratios = FEATURE_CEILING ** (2 * torch.rand(len(features), 1, 1, leads, filters // 2) - 1)
        saturated = torch.cat([torch.full_like(ratios, FEATURE_CEILING), ratios], dim=2)
        features = torch.where(fault == 0, saturated, features * (fault == 1))
        return self.network(features.flatten(2), state)[1]
