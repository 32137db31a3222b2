"""Arithmetic on tensors element by element, and pooling. A constant is a float array, and the rest Ids."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from n2g_edge.models.imported.layers import Affine, Layer, Log, Pool, Product, Ratio, Table
from n2g_edge.models.imported.linear import windows_of
from n2g_edge.models.imported.tracer import Ids, Tracer


def is_constant(tensor: np.ndarray) -> bool:
    return tensor.dtype.kind == "f"


class Arithmetic:
    def __init__(self, tracer: Tracer) -> None:
        self.tracer = tracer

    def _mapped(self, make: Callable[..., Layer], *tensors: np.ndarray, axis: int | None = None) -> Ids:
        """Give `make` each tensor as a layer, or a constant as its rows, and return its layer as a tensor."""
        tensors = np.broadcast_arrays(*tensors)
        live, shape = [tensor for tensor in tensors if not is_constant(tensor)], tensors[0].shape
        axes = [axis, *(self.tracer.time_axis(tensor, range(tensor.ndim)) for tensor in live)]
        axis = next((found for found in axes if found is not None), None)
        places: np.ndarray = np.arange(live[0].size).reshape(shape)
        places = (
            places.reshape(1, -1) if axis is None else np.moveaxis(places, axis, 0).reshape(shape[axis], -1)
        )
        # In the order of the first tensor's own columns, which then need not be moved.
        places = places[:, np.argsort(live[0].ravel()[places].max(0), kind="stable")]
        arranged = (tensor.ravel()[places] for tensor in tensors)
        layer = make(*(part if is_constant(part) else self.tracer.layer_of(part) for part in arranged))
        made = self.tracer.ids_of(layer)[:, np.argsort(places[0])]
        if axis is None:
            return made.reshape(shape)
        return np.moveaxis(made.reshape(layer.length, *shape[:axis], *shape[axis + 1 :]), 0, axis)

    def _affine(self, *sources: Layer, gains: Any = 1.0, bias: Any = 0.0, **fields: Any) -> Layer:
        cols, fields = sources[0].cols, {"wide": all(source.wide for source in sources)} | fields
        gains, bias = np.broadcast_to(gains, (len(sources), cols)), np.broadcast_to(bias, cols)
        return self.tracer.like(
            Affine, *sources, gains=gains.astype(float), bias=bias.astype(float), **fields
        )

    def add(self, left: np.ndarray, right: np.ndarray, sign: float = 1.0) -> Ids:
        if is_constant(left):
            return self.add(right if sign > 0 else self.multiply(right, np.array(-1.0)), left)

        def make(first: Layer, second: Layer | np.ndarray) -> Layer:
            if isinstance(second, np.ndarray) and (second == second[0]).all():
                return self._affine(first, bias=sign * second[0])
            other = second if isinstance(second, Layer) else self.tracer.constant(second)
            return self._affine(first, other, gains=[[1], [sign]])

        return self._mapped(make, left, right)

    def multiply(self, left: np.ndarray, right: np.ndarray) -> Ids:
        tracer = self.tracer
        if is_constant(left):
            return self.multiply(right, left)
        if np.array_equal(left, right) and not is_constant(right):
            return self._mapped(
                lambda x: tracer.like(Pool, tracer.narrow(x), mode="mean_square", wide=True), left
            )

        def make(first: Layer, second: Layer | np.ndarray) -> Layer:
            if isinstance(second, np.ndarray) and (second == second[0]).all():
                return self._affine(first, gains=second[0])
            other = second if isinstance(second, Layer) else tracer.constant(second)
            return tracer.like(Product, tracer.narrow(first), tracer.narrow(other))

        return self._mapped(make, left, right)

    def divide(self, above: np.ndarray, below: np.ndarray) -> Ids:
        if is_constant(below):
            return self.multiply(above, 1 / below)
        if is_constant(above):
            above = self.add(self.multiply(below, np.array(0.0)), above)
        return self._mapped(
            lambda a, b: self.tracer.like(Ratio, a, self.tracer.widened(b), wide=False), above, below
        )

    def clip(self, x: Ids, low: float = -math.inf, high: float = math.inf, **fields: bool) -> Ids:
        return self._mapped(lambda source: self._affine(source, low=low, high=high, **fields), x)

    def maximum(self, left: np.ndarray, right: np.ndarray) -> Ids:
        if is_constant(left):
            return self.maximum(right, left)
        if is_constant(right) and right.size == 1:
            return self.clip(np.broadcast_arrays(left, right)[0], right.item())
        return self.add(right, self.clip(self.add(left, right, -1), 0))

    def negated(self, x: np.ndarray) -> np.ndarray:
        return -x if is_constant(x) else self.multiply(x, np.array(-1.0))

    def log(self, x: Ids) -> Ids:
        return self._mapped(lambda source: self.tracer.like(Log, self.tracer.widened(source), wide=False), x)

    def table(self, x: Ids, function: Callable, segments: int = 1024, flat_past: float | None = None) -> Ids:
        """A function that is `flat_past` some size stays within 1, and its table need go no further."""
        fields: dict[str, Any] = {"function": function, "segments": segments}
        if flat_past is not None:
            x, fields["ceiling"] = self.clip(x, -flat_past, flat_past, wide=False), 1.0
        return self._mapped(lambda source: self.tracer.like(Table, self.tracer.narrow(source), **fields), x)

    def pool(self, x: Ids, mode: str, sweeps: dict[int, tuple[int, int, int]]) -> Ids:
        """Take the "mean" or "max" along some axes, each with its taps, stride and dilation."""
        time = self.tracer.time_axis(x, range(x.ndim))
        for axis in sorted(sweeps, key=lambda axis: axis != time):
            taps, stride, dilation = sweeps[axis]
            if axis == time and taps > 1:
                x = self._pool_in_time(x, mode, axis, taps, stride, dilation)
            else:
                lines = np.moveaxis(x, axis, -1)
                windows = windows_of(lines.reshape(-1, x.shape[axis]), [taps], [stride], [dilation])
                x = np.moveaxis(self._reduced(windows.reshape(*lines.shape[:-1], -1, taps), mode), -1, axis)
        return x

    def _reduced(self, x: Ids, mode: str) -> Ids:
        """Join the halves of the last axis until one element is left."""
        count = x.shape[-1]
        while x.shape[-1] > 1:
            if x.shape[-1] % 2:
                x = np.concatenate([x, x[..., :1] * (mode == "max")], axis=-1)
            x = (self.maximum if mode == "max" else self.add)(*np.split(x, 2, axis=-1))
        return x[..., 0] if mode == "max" or count == 1 else self.multiply(x[..., 0], np.array(1 / count))

    def _pool_in_time(self, x: Ids, mode: str, axis: int, taps: int, stride: int, dilation: int) -> Ids:
        def pooled(source: Layer, taps: int, stride: int) -> Layer:
            length = (source.length - (taps - 1) * dilation - 1) // stride + 1
            fields = {"length": length, "taps": taps, "stride": stride, "dilation": dilation, "mode": mode}
            if (
                mode == "mean"
                and isinstance(source, Pool)
                and (source.mode, source.taps) == ("mean_square", 1)
            ):
                source, fields["mode"] = source.sources[0], "mean_square"
            return self.tracer.like(Pool, source, wide=source.wide or mode != "max", **fields)

        def make(source: Layer) -> Layer:
            # Overlapping windows share blocks, and each block is pooled once, as it arrives.
            hop = stride if source.length >= taps + stride else taps
            block = math.gcd(taps, hop, self.tracer.step_frames) if dilation == 1 else 1
            if block in (1, taps):
                return pooled(source, taps, stride)
            return pooled(pooled(source, block, block), taps // block, hop // block)

        return self._mapped(make, x, axis=axis)
