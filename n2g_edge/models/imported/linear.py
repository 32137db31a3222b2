"""Convolutions and matrix products, over any axes, as one Linear layer along time."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from n2g_edge.errors import InputError
from n2g_edge.models.imported.layers import Linear
from n2g_edge.models.imported.tracer import Ids, Tracer

MAX_WEIGHTS = 1 << 22
# Shorter sums than this run faster with their zeros than in groups.
_LEAST_GROUPED_DEPTH = 17


def convolve(
    tracer: Tracer,
    x: Ids,
    weights: np.ndarray,
    bias: np.ndarray | None = None,
    strides: Sequence[int] | None = None,
    dilations: Sequence[int] | None = None,
    axis: int | None = None,
    fixed_scale: float | None = None,
) -> Ids:
    """Convolve channels x space, unpadded, with outputs x a group's channels x kernel.

    The layer slides along time, or along `axis`. Along the other axes its weights are written out.
    """
    steps = [[*(given or [1] * (x.ndim - 1)), 1] for given in (strides, dilations)]
    # A last axis of one element stands in where none is time.
    x, weights = x[..., None], weights[..., None]
    axis = axis or tracer.time_axis(x, range(1, x.ndim)) or x.ndim - 1
    stride, dilation = (values.pop(axis - 1) for values in steps)
    x, weights = np.moveaxis(x, axis, 0), np.moveaxis(weights, axis + 1, -1)
    source, columns = tracer.located(x.reshape(len(x), -1))
    reads = windows_of(columns.reshape(x.shape[1:]), weights.shape[2:-1], *steps)
    outputs, width, taps = len(weights), weights.shape[1], weights.shape[-1]
    places = reads.shape[1 : x.ndim - 1]
    count = outputs * int(np.prod(places))
    _require_few(count * weights[0].size, tracer)
    # outputs x places x a group's channels x kernel, each naming a column of the source
    reads = reads.reshape(-1, width, count // outputs, weights[0, 0].size // taps).swapaxes(1, 2)
    reads = reads.repeat(outputs // len(reads), axis=0).reshape(count, -1)
    values = weights.reshape(outputs, -1, taps).repeat(count // outputs, axis=0)

    groups, output_order, column_order = _grouping(reads, source.cols, taps)
    place, width = np.zeros(source.cols, int), len(column_order) // groups
    place[column_order] = np.arange(len(column_order)) % width
    _require_few(count * taps * width, tracer)
    matrix = np.zeros((count, width, taps))
    is_read = reads >= 0
    np.add.at(matrix, (np.nonzero(is_read)[0], place[reads[is_read]]), values[is_read])
    layer = tracer.like(
        Linear,
        tracer.narrow(tracer.selected(source, column_order)),
        length=(len(x) - (taps - 1) * dilation - 1) // stride + 1,
        cols=count,
        taps=taps,
        stride=stride,
        dilation=dilation,
        weights=matrix.swapaxes(1, 2).reshape(count, -1)[output_order],
        bias=(np.zeros(outputs) if bias is None else bias.astype(float)).repeat(count // outputs)[
            output_order
        ],
        groups=groups,
        fixed_scale=fixed_scale,
    )
    result = tracer.ids_of(layer)[:, np.argsort(output_order)].reshape(layer.length, outputs, *places)
    return np.moveaxis(result, 0, axis)[..., 0]


def matrix_product(tracer: Tracer, x: Ids, matrix: np.ndarray) -> Ids:
    """Return x @ matrix."""
    weights = matrix.T.reshape(*matrix.shape[::-1], *[1] * (x.ndim - 1))
    return np.moveaxis(convolve(tracer, np.moveaxis(x, -1, 0), weights), 0, -1)


def windows_of(x: Ids, kernel: Sequence[int], strides: Sequence[int], dilations: Sequence[int]) -> Ids:
    """Map channels x space to channels x places x kernel."""
    spans = [(size - 1) * dilation + 1 for size, dilation in zip(kernel, dilations, strict=True)]
    windows = sliding_window_view(x, spans, axis=tuple(range(1, x.ndim)))
    return windows[(slice(None), *(slice(None, None, step) for step in (*strides, *dilations)))]


def _grouping(reads: Ids, cols: int, taps: int) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the number of equal groups that share no column, and the outputs and columns by group."""
    count, is_read = len(reads), reads >= 0
    links = np.ones(is_read.sum()), (np.nonzero(is_read)[0], count + reads[is_read])
    _, labels = sparse.csgraph.connected_components(
        sparse.coo_array(links, (count + cols,) * 2), directed=False
    )
    used = np.unique(reads[is_read]) if is_read.any() else np.arange(1)
    of_outputs, of_columns = labels[:count], labels[count + used]
    sizes = [np.unique(found, return_counts=True)[1] for found in (of_outputs, of_columns)]
    is_even = len(sizes[0]) == len(sizes[1]) and all(len(set(found)) == 1 for found in sizes)
    if not is_even or taps * len(used) < _LEAST_GROUPED_DEPTH:
        return 1, np.arange(count), used
    return len(sizes[0]), np.argsort(of_outputs, kind="stable"), used[np.argsort(of_columns, kind="stable")]


def _require_few(weights: int, tracer: Tracer) -> None:
    if weights > MAX_WEIGHTS:
        raise InputError(
            f"{tracer.origin} needs more than the limit for a device, of {MAX_WEIGHTS:,} weights"
        )
