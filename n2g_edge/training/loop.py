"""The optimisation loop: Adam, weight averaging (EMA) and early stopping, bounded by steps, not time."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from n2g_edge import progress
from n2g_edge.errors import CheckError


@dataclass(frozen=True, kw_only=True)
class Schedule:
    steps: int
    learning_rate: float
    check_every: int
    patience: int  # checks without a better validation error
    plain: bool = False  # the paper's: Adam alone, with no decay, clipping or averaging
    # Random weights give nearly a constant, which wins on a poor validation visit and decodes no other.
    starts_untrained: bool = False

    @classmethod
    def quick(cls, steps: int, learning_rate: float, starts_untrained: bool = False) -> "Schedule":
        return cls(
            steps=steps,
            learning_rate=learning_rate,
            check_every=max(10, steps // 10),
            patience=5,
            starts_untrained=starts_untrained,
        )

    def rate_factor(self, step: int) -> float:
        """Return the learning rate's factor: a linear warm-up, a plateau, and a linear decay."""
        return 1.0 if self.plain else min((step + 1) / 10, 1.0, 2.2 - 2 * step / self.steps)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run PyTorch on one thread. The layers are too small to gain from more, which would reorder sums."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def fixed_seed(seed: int) -> Iterator[None]:
    """Make everything inside repeatable, and leave the caller's random state as it was."""
    # With no devices named, PyTorch would start every GPU to save its random state.
    with torch.random.fork_rng(devices=[]), one_thread():
        torch.manual_seed(seed)
        yield


def optimise(
    network: torch.nn.Module,
    batch_loss: Callable[[], Tensor],
    validation_error: Callable[[], float],
    schedule: Schedule,
    description: str,
    rate_share: Callable[[str, float], float] = lambda parameter, progress: 1.0,
) -> dict[str, Any]:
    """Leave in `network` the weights with the least validation error, and return facts about the run.

    `validation_error` returns infinity for weights that must not be chosen. `rate_share` scales each
    named parameter's rate, given the share of the steps that are done.
    """

    def rate_factor(parameter: str, step: int) -> float:
        return schedule.rate_factor(step) * rate_share(parameter, step / schedule.steps)

    parameters = dict(network.named_parameters())
    groups = [{"params": [values]} for values in parameters.values()]
    optimiser = torch.optim.Adam(groups, schedule.learning_rate, fused=True)
    rates = torch.optim.lr_scheduler.LambdaLR(optimiser, [partial(rate_factor, name) for name in parameters])
    live = [values.detach() for values in network.parameters()]
    averaged = [values.clone() for values in live]

    def validate_average() -> float:
        current = [values.clone() for values in live]
        _assign(live, averaged)
        with torch.no_grad():
            error = validation_error()
        _assign(live, current)
        return error if math.isfinite(error) else math.inf

    best, start_error, best_step, step = [values.clone() for values in live], validate_average(), 0, 0
    best_error = math.inf if schedule.starts_untrained else start_error
    with progress.task(description, schedule.steps) as advance:
        while step < schedule.steps and step - best_step < schedule.patience * schedule.check_every:
            optimiser.zero_grad()
            batch_loss().backward()
            gradient_norm = torch.nn.utils.clip_grad_norm_(
                network.parameters(), math.inf if schedule.plain else 1.0
            )
            if gradient_norm.isfinite():
                optimiser.step()
                rates.step()
            step += 1
            share = 1.0 if schedule.plain else min(1.0, max(8 / schedule.steps, 3 / (step + 2)))
            for mean, values in zip(averaged, live, strict=True):
                mean.lerp_(values, share)
            if (step % schedule.check_every == 0 or step == schedule.steps) and (
                error := validate_average()
            ) < best_error:
                _assign(best, averaged)
                best_error, best_step = error, step
            advance(1)
    if min(best_error, start_error) == math.inf:
        raise CheckError(
            "training gave a model whose output never changes. Check that the label varies in the training "
            "visits, then try another --seed or more steps."
        )
    _assign(live, best)
    return {"steps": step, "best_step": best_step}


def _assign(targets: list[Tensor], sources: list[Tensor]) -> None:
    for target, source in zip(targets, sources, strict=True):
        target.copy_(source)
