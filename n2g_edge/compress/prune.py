"""Structured pruning: measure each unit's importance on the training visits, cut, and fine-tune."""

from typing import Any

import torch
from torch import Tensor

from n2g_edge.compress.recipe import Prune
from n2g_edge.compress.surgery import (
    DIRECTIONS,
    Units,
    feature_readers,
    hidden_readers,
    keep_units,
    without_layer,
)
from n2g_edge.models.n2gnet.network import N2GNet
from n2g_edge.models.n2gnet.objective import WindowObjective
from n2g_edge.models.network.session import TrainingSession
from n2g_edge.training.sampler import Sampler

IMPORTANCE_BATCHES = 24
PROBE_WINDOWS = 192
# The filters are already trained, and on a short recording more training mostly fits noise.
FILTER_RATE_FACTOR = 0.5


def prune(session: TrainingSession, plan: Prune) -> dict[str, Any]:
    """Replace the session's network with a pruned and fine-tuned one."""
    network = session.network
    assert isinstance(network, N2GNet)
    start, goal, facts = network.shape, plan.limit_shape(network.shape), {}
    session.filter_rate_factor = FILTER_RATE_FACTOR
    groups = 2 if start.divide else 1
    while len(network.recurrences) > goal.layers:
        network = _remove_least_useful_layer(network, session.training)
    for round_number in range(1, plan.rounds + 1):
        progress = round_number / plan.rounds
        scores = taylor_importance(WindowObjective(network, session.training, session.validation))
        survivors = Units(
            _top_units(scores.filters, start.filters // groups, goal.filters // groups, progress),
            _top_units(scores.squeeze, start.squeeze, goal.squeeze, progress),
            [_top_units(layer, start.hidden, goal.hidden, progress) for layer in scores.hidden],
        )
        session.network = network = keep_units(network, survivors)
        facts = session.train(
            plan.steps, f"Pruning, round {round_number} of {plan.rounds}", plan.teacher_share
        )
    return facts


def taylor_importance(objective: WindowObjective) -> Units:
    """Return first-order Taylor importance: how much a batch's loss changes when each unit is removed."""
    network = objective.network
    batches = []
    for _ in range(IMPORTANCE_BATCHES):
        network.zero_grad()
        objective.batch_loss().backward()
        batches.append(_loss_changes(network))
    return Units(
        _mean_magnitude([batch.filters for batch in batches]),
        _mean_magnitude([batch.squeeze for batch in batches]),
        [_mean_magnitude(list(layer)) for layer in zip(*(batch.hidden for batch in batches), strict=True)],
    )


def _loss_changes(network: N2GNet) -> Units:
    """Return each unit's sum of weight x gradient over the weights that read it."""
    change = {
        name: values.detach() * values.grad
        for name, values in network.named_parameters()
        if values.grad is not None
    }
    features = torch.cat([change[name].flatten(1) for name in feature_readers(network)]).sum(0)
    hidden = []
    for layer in range(len(network.recurrences)):
        readers = (
            [
                change[f"lstm.{layer}.cell.weight_hh_{side}"],
                *hidden_readers(network, change, layer, direction),
            ]
            for direction, side in enumerate(DIRECTIONS)
        )
        hidden.append(torch.stack([torch.cat(side).sum(0) for side in readers]))
    return Units(
        features.view(2 if network.shape.divide else 1, len(network.features.filters), -1).sum(0),
        change.get("excitation.excite.weight", torch.zeros(1, network.shape.squeeze)).sum(0),
        hidden,
    )


@torch.no_grad()
def _remove_least_useful_layer(network: N2GNet, training: Sampler) -> N2GNet:
    """Remove the LSTM layer that raises the error least. The first reads the features, so it stays."""
    ends = training.spread_ends(PROBE_WINDOWS)
    slices = network.apply_gate(network.features(training.runs(ends, network.window)))
    candidates, inputs = [], slices
    for layer, earlier in enumerate(network.recurrences[:-1], start=1):
        inputs = earlier(inputs)[0]
        candidates.append(without_layer(network, layer, inputs))
    return min(
        candidates, key=lambda net: float((net.decode(slices).relu() - training.label[ends]).abs().mean())
    )


def _mean_magnitude(changes: list[Tensor]) -> Tensor:
    return torch.stack(changes).abs().mean(0)


def _top_units(scores: Tensor, start: int, goal: int, progress: float) -> Tensor:
    """Return the sorted indices of the best units. Their count falls geometrically from `start` to `goal`."""
    return scores.topk(round(start * (goal / start) ** progress)).indices.sort().values
