"""What the student minimises: its error, and what it still remembers seconds after a disturbance."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from n2g_edge.models.network.layers import State
from n2g_edge.models.network.objective import BATCH, VARIED_SHARE, Objective, is_constant
from n2g_edge.models.network.sizes import OCTAVE_CEILING
from n2g_edge.models.student.network import Student
from n2g_edge.training.augment import Variation
from n2g_edge.training.loop import seeded
from n2g_edge.training.sampler import Sampler

RUN_STEPS = 110
SETTLING_STEPS = 25
FORGOTTEN_AFTER_STEPS = 75
FAULT_STEPS = 40
CELL_LIMIT = 8.0  # the device's cell state saturates at 16

CELL_MEMORY_WEIGHT = 0.1
DRIFT_WEIGHT = 0.01
WEIGHT_DECAY = 5e-4

VALIDATION_STEPS = 18_000
# Gains and exponents: the visit as it was recorded, then as other days might change it.
VALIDATION_CASES = np.array([(1, 0), (0.5, 0), (3, 0), (1, 0.6), (1, -0.4)])


@dataclass
class StudentObjective(Objective):
    """Each run starts from the state that another ended in, as if the device had never been reset.

    A twin of each run starts from a disturbed state instead, and must have rejoined it in time.
    """

    network: Student
    learning_rate, filter_rate_share, fewest_steps = 1e-2, 0.12, 1000
    leans_on_beta = False  # with so few filters, it did worse on validation visits

    def __post_init__(self) -> None:
        self._length = self.network.features.history + RUN_STEPS * self.training.step
        self._carried: State = (torch.zeros(1, BATCH, self.network.shape.hidden),) * 2

    def start_above_zero(self) -> None:
        self.network.dense.bias.fill_(0.5)

    def batch_loss(self) -> Tensor:
        network, ends = self.network, self.training.random_ends(BATCH)
        power = self.varied_power(ends, self._length)
        targets = self.training.targets(self.training.steps_before(ends, RUN_STEPS - SETTLING_STEPS))
        if network.lstm is None:
            return self.error(network(network.features.of_power(power))[0][:, SETTLING_STEPS:], targets)
        raw, (hidden, cell), memory = self._run_twins(power, self._carried)
        # Now and then from zeros, as after n2g_init.
        kept = torch.rand(1, BATCH, 1) > 0.2
        self._carried = hidden.detach() * kept, cell.detach() * kept
        drift = (cell.abs() - CELL_LIMIT).relu().mean()
        size = sum(network.lstm.by_direction(name).square().sum() for name in ("weight_ih", "weight_hh"))
        return (
            self.error(raw[:, SETTLING_STEPS:], targets) + memory + DRIFT_WEIGHT * drift + WEIGHT_DECAY * size
        )

    def validation_error(self) -> float:
        """Return the error over `VALIDATION_CASES`, plus the memory penalty."""
        network, sampler = self.network, self.validation
        outputs = self._outputs(sampler)
        if is_constant(outputs[0]) and is_constant(self._outputs(self.training)[0]):
            return math.inf
        errors = (outputs.relu() - sampler.label[sampler.step_ends[: outputs.shape[1]]]).abs().mean(1)
        error = errors[0].lerp(errors[1:].mean(), VARIED_SHARE)
        if network.lstm is not None:
            power = network.features.power(sampler.runs(sampler.spread_ends(64), self._length))
            earlier = network.features.of_power(power.roll(power.shape[1] // 3, 1))
            with seeded(0):
                error += self._run_twins(power, network(earlier)[1])[2]
        return float(error)

    def _run_twins(self, power: Tensor, state: State) -> tuple[Tensor, State, Tensor]:
        """Return the outputs and last state, and a penalty for what disturbed twins still remember."""
        count, both = power.shape[1], self.network.features.of_power(power).repeat(2, 1, 1)
        disturbed = self._disturbed(power.detach(), state)
        start = torch.cat([state[0], disturbed[0]], 1), torch.cat([state[1], disturbed[1]], 1)
        early, middle = self.network(both[:, :FORGOTTEN_AFTER_STEPS], start)
        late, (hidden, cell) = self.network(both[:, FORGOTTEN_AFTER_STEPS:], middle)
        # Outputs part only where the decision is close, while the cells show every lingering difference.
        outputs_apart = (late[:count] - late[count:]).abs().amax(dim=1).mean()
        cells_apart = (middle[1][:, :count] - middle[1][:, count:]).abs().amax(dim=2).mean()
        memory = outputs_apart + CELL_MEMORY_WEIGHT * cells_apart
        return torch.cat([early, late], dim=1)[:count], (hidden[:, :count], cell[:, :count]), memory

    def _outputs(self, sampler: Sampler) -> Tensor:
        """Return cases x outputs at the first scored steps, as many as `VALIDATION_STEPS` hold."""
        block, steps = self.network.features, sampler.step_ends // sampler.step
        first = int(steps[0]) - self.network.warmup_steps
        signal = sampler.signal[:, first * sampler.step : (first + VALIDATION_STEPS) * sampler.step]
        cases = Variation(*np.repeat(VALIDATION_CASES.T[..., None], len(signal), axis=2))
        raw = self.network(block(torch.nn.functional.pad(signal, (block.history, 0))[None], cases))[0]
        return raw[:, steps[steps < first + VALIDATION_STEPS] - first]

    def _disturbed(self, power: Tensor, state: State) -> State:
        """Return the state after seconds in which each lead was swamped, flat or sound."""
        power = power.roll(1, 1)[:, :, :FAULT_STEPS]
        fault = torch.randint(3, (*power.shape[:2], 1, 1))
        # An artefact raises every band, but some far more than others.
        swamped = (1.5 * OCTAVE_CEILING * torch.rand_like(power[:, :, :1])).exp2()
        power = torch.where(fault == 0, swamped, power * (fault == 1))
        return self.network(self.network.features.of_power(power), state)[1]
