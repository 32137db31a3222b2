from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn import functional

from n2g_edge.errors import InputError
from n2g_edge.evaluation.predict import predict_raw
from n2g_edge.models.n2gnet.network import N2GNet
from n2g_edge.models.n2gnet.shape import Shape
from n2g_edge.models.network.sizes import RATIO_EPSILON
from n2g_edge.models.registry import decoder_for
from tests.training.studies import trained


def network_of(model):
    return (network := decoder_for(model.kind).network_of(model)), network.features.front


def test_the_default_is_the_reference_shape():
    network = N2GNet(Shape(), leads=2, step=21)
    assert sum(values.numel() for values in network.parameters()) == 68_452
    assert network.window == 1055
    assert all(name.startswith("excitation") for name, _ in network.named_parameters() if "bias" in name)


def test_features_equal_convolution_square_pool_and_division():
    network, front = network_of(trained()[0])
    block = network.features
    samples = torch.randn(3, 2, network.window, generator=torch.Generator().manual_seed(0))
    filtered = functional.conv1d(
        samples, block.folded_filters().flatten(0, 1)[:, None], block.shift.flatten(), groups=2
    )
    power = functional.avg_pool1d(filtered**2, 2 * front.step, front.step).unflatten(1, (2, 2, 3))
    ratios = power[:, :, 0] / (power[:, :, 1] + RATIO_EPSILON)
    expected = torch.cat([power[:, :, 0], ratios], dim=1).flatten(1, 2).clamp(max=16).transpose(1, 2)
    torch.testing.assert_close(block(samples), expected, rtol=1e-4, atol=1e-5)


def test_batch_norm_gives_each_filter_its_gain_as_deviation():
    model, study = trained()
    network, front = network_of(model)
    power = network.features.power(torch.from_numpy(front.apply(study.training[0].lfp.samples))[None])
    expected = network.features.gain**2 + network.features.shift**2
    torch.testing.assert_close(power.mean(dim=(1, 2)), expected, rtol=0.05, atol=0)


def test_streaming_over_several_blocks_equals_whole_windows():
    model, study = trained()
    network, front = network_of(model)
    samples = study.validation.lfp.samples
    streamed = predict_raw(model, samples)
    windows = torch.from_numpy(front.apply(samples)).unfold(1, network.window, 1).transpose(0, 1)
    first = (network.warmup_steps + 1) * front.step - network.window
    assert 0 <= first < front.step
    whole = network(windows[first :: front.step]).detach().numpy()
    assert len(streamed) == 400
    np.testing.assert_allclose(streamed[network.warmup_steps :], whole, atol=1e-5)


@pytest.mark.parametrize("kind", ["n2gnet", "student"])
def test_outputs_do_not_depend_on_later_samples(kind):
    model, study = trained(kind)
    samples = study.validation.lfp.samples
    whole = predict_raw(model, samples)
    for frames in (0, 24, 7010):
        part = predict_raw(model, samples[:frames])
        np.testing.assert_allclose(part, whole[: frames // 25], atol=1e-5)


def test_weights_that_do_not_match_the_sizes_are_refused():
    model = trained()[0]
    with pytest.raises(InputError, match="damaged"):
        network_of(replace(model, config=model.config | {"hidden": 9}))
