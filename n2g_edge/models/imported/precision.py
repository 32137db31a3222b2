"""Each layer's scale and weight width, and what rounding that layer alone does to the output."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from n2g_edge.errors import InputError
from n2g_edge.graph.fixed_point import INT16_MAX
from n2g_edge.models.calibration import blocks_of, ordinary_blocks
from n2g_edge.models.decoder import OUTPUT_SCALE, Precision
from n2g_edge.models.imported.layers import Clipped, Layer, Linear, Site
from n2g_edge.models.imported.recurrent import Recurrent

# A layer holds this many times the peak that nine ordinary windows in ten stay under.
HEADROOM = 8.0
# Weights are widened until rounding them moves the output by less than this.
TOLERATED_LOSS = 0.002
_CALIBRATED_WINDOWS, _PROBED_WINDOWS = 192, 32
_VALUES_AT_ONCE = 1 << 24

Tensors = dict[Layer, np.ndarray]


def ordinary_windows(runs: Sequence[np.ndarray], samples: int, block: int) -> np.ndarray:
    """Return windows x samples x leads from all over the runs, with artefacts and flat stretches cut out."""
    blocks = np.concatenate([blocks_of(run.T, block) for run in runs], axis=1)
    verdicts = [ordinary_blocks(lead) for lead in blocks] if blocks.size else []
    kept = [verdict for verdict in verdicts if verdict.any()]
    signal = blocks[:, np.all(kept, axis=0)].reshape(len(blocks), -1) if kept else blocks[:, :0, 0]
    if signal.shape[1] < samples:
        raise InputError(
            f"the training visits hold less ordinary signal than its window of {samples} samples. "
            "Give a study with longer visits"
        )
    starts = np.unique(np.linspace(0, signal.shape[1] - samples, _CALIBRATED_WINDOWS).astype(int))
    return sliding_window_view(signal.T.astype(np.float32), samples, axis=0)[starts].swapaxes(1, 2)


def forward(layers: list[Layer], known: Tensors) -> Tensors:
    """Run the layers that are not yet known."""
    tensors = dict(known)
    with np.errstate(all="ignore"):
        for layer in layers:
            if layer not in tensors:
                tensors[layer] = layer.run(*(tensors[source] for source in layer.sources))
    return tensors


def in_batches(layers: list[Layer], windows: np.ndarray) -> Iterator[Tensors]:
    unfolded = max(layer.length * layer.taps * layer.sources[0].cols for layer in layers[1:])
    size = max(1, _VALUES_AT_ONCE // (unfolded + sum(layer.length * layer.cols for layer in layers)))
    for start in range(0, len(windows), size):
        yield forward(layers, {layers[0]: windows[start : start + size]})


@dataclass
class Formats:
    scales: dict[Layer, float]
    bits: dict[Layer, int]

    def site(self, layer: Layer, add: Callable[..., Any], sweep: dict[str, int]) -> Site:
        sources = [self.scales[source] for source in layer.sources]
        return Site(add, self.scales[layer], sources, self.bits.get(layer, 0), sweep)


def calibrate(layers: list[Layer], windows: np.ndarray, signal_scale: float) -> dict[Layer, float]:
    peaks: dict[Layer, list[np.ndarray]] = {layer: [] for layer in layers}
    for tensors in in_batches(layers, windows):
        for layer, values in tensors.items():
            if not np.isfinite(values).all():
                raise InputError(f"{layer.origin} gives infinities or NaN on the training visits")
            peaks[layer].append(np.abs(values).max(axis=(1, 2)))
    scales = {layers[0]: signal_scale}
    for layer in layers[1:]:
        usual, most = np.quantile(np.concatenate(peaks[layer]), [0.9, 1]).tolist()
        # A unit behind a ReLU may be silent in most windows.
        reach = max(HEADROOM * usual, min(2 * most, HEADROOM**2 * usual) if usual else HEADROOM * most) or 1.0
        scales[layer] = layer.scale(reach, [scales[source] for source in layer.sources])
    # Q14 as every other model's, unless the outputs are far from a label's 0 to 1.
    output, doublings = layers[-1], math.ceil(math.log2(max(1.25 * most, 1e-9) / (INT16_MAX * OUTPUT_SCALE)))
    assert isinstance(output, Clipped)
    scales[output] = OUTPUT_SCALE * 2 ** max(doublings, 0)
    return scales


def choose_widths(
    layers: list[Layer], windows: np.ndarray, scales: dict[Layer, float], precision: Precision
) -> tuple[Formats, dict[Layer, float]]:
    """Return the formats, and how far rounding each layer alone moves the output on average.

    Of 8-bit layers that the recipe does not name, those that lose most get 16 bits while that helps.
    """
    weighted = [layer for layer in layers if isinstance(layer, Linear | Recurrent)]
    formats = Formats(scales, {layer: precision.bits(layer.name) for layer in weighted})
    exact = next(in_batches(layers, windows[:: max(1, len(windows) // _PROBED_WINDOWS)]))
    losses = {layer: _loss(layers, layer, exact, formats) for layer in layers[1:]}
    free = [layer for layer in weighted if formats.bits[layer] == 8 and layer.name not in precision.layers]
    while math.hypot(*(losses[layer] for layer in free)) > TOLERATED_LOSS:
        worst = max(free, key=losses.__getitem__)
        free.remove(worst)
        wider = Formats(scales, formats.bits | {worst: 16})
        if (loss := _loss(layers, worst, exact, wider)) < 0.7 * losses[worst]:
            formats, losses[worst] = wider, loss
    return formats, losses


def _loss(layers: list[Layer], rounded: Layer, exact: Tensors, formats: Formats) -> float:
    sweep = {
        "rows": rounded.length,
        "taps": rounded.taps,
        "stride": rounded.stride,
        "dilation": rounded.dilation,
    }
    site = formats.site(rounded, lambda operator, *inputs: operator.run({}, *inputs), sweep)
    inputs = [
        np.rint(exact[source].astype(float) / scale).clip(-source.limit, source.limit).astype(np.int64)
        for source, scale in zip(rounded.sources, site.scales, strict=True)
    ]
    known = {rounded: (rounded.emit(site, *inputs) * site.scale).astype(np.float32)}
    reached = {rounded}
    for layer in layers:
        if reached.intersection(layer.sources):
            reached.add(layer)
    known |= {layer: values for layer, values in exact.items() if layer not in reached}
    moved = np.abs(forward(layers, known)[layers[-1]] - exact[layers[-1]])
    # A value rounded to zero ahead of a logarithm is finite on the device.
    return float(np.nanmean(np.where(np.isfinite(moved), moved, 0)))
