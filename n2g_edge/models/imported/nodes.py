"""What each ONNX operator means in layers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from n2g_edge.models.imported.elementwise import Arithmetic, is_constant
from n2g_edge.models.imported.linear import convolve, matrix_product
from n2g_edge.models.imported.recurrent import recur
from n2g_edge.models.imported.tracer import Ids


@dataclass(frozen=True)
class Call:
    """One node. Its inputs are Ids, float constants, or None where it has none."""

    kind: str
    inputs: list[Any]
    attributes: dict[str, Any]
    shape: tuple[int, ...]  # of its first output

    def given(self, index: int, attribute: str = "", default: Any = None) -> Any:
        """Return an input, which older opsets had as an attribute."""
        found = self.inputs[index] if index < len(self.inputs) else None
        return self.attributes.get(attribute, default) if found is None else found

    def sweep(self, kernel: tuple[int, ...]) -> tuple[list[int], list[int], list[tuple[int, int]]]:
        """Return the strides, the dilations, and the padding that gives the output its size."""
        ones = [1] * len(kernel)
        strides, dilations = self.attributes.get("strides", ones), self.attributes.get("dilations", ones)
        covered = (np.array(self.shape[2:]) - 1) * strides + (np.array(kernel) - 1) * dilations + 1
        total = (covered - self.inputs[0].shape[2:]).clip(0)
        same = {b"SAME_UPPER": total // 2, b"SAME_LOWER": total - total // 2}
        before = same.get(self.attributes.get("auto_pad", b""), self.attributes.get("pads", 0 * total))
        pads = [(int(first), max(int(both - first), 0)) for first, both in zip(before, total, strict=False)]
        return strides, dilations, [(0, 0), (0, 0), *pads]

    def cropped(self, x: Ids) -> Ids:
        return x[tuple(map(slice, self.shape))]


def _conv(on: Arithmetic, call: Call) -> Ids:
    x, weights = call.inputs[:2]
    strides, dilations, pads = call.sweep(weights.shape[2:])
    # The batch is one more axis of space, since a network may fold time or leads into it.
    x, weights = np.pad(x, pads).swapaxes(0, 1), weights[:, :, None]
    return call.cropped(
        convolve(on.tracer, x, weights, call.given(2), [1, *strides], [1, *dilations]).swapaxes(0, 1)
    )


def _matmul(on: Arithmetic, left: np.ndarray, right: np.ndarray) -> Ids:
    if is_constant(left):
        matrix = left.reshape(-1, left.shape[-1]).T
        if right.ndim == 1:
            return matrix_product(on.tracer, right, matrix)
        return matrix_product(on.tracer, right.swapaxes(-1, -2), matrix).swapaxes(-1, -2)
    return matrix_product(on.tracer, left, right.reshape(left.shape[-1], -1))


def _gemm(on: Arithmetic, call: Call) -> Ids:
    given = call.attributes.get
    left, right = (
        x.T if given(key) else x for x, key in zip(call.inputs, ("transA", "transB"), strict=False)
    )
    product, bias = on.multiply(_matmul(on, left, right), np.array(given("alpha", 1.0))), call.given(2)
    if bias is None:
        return product
    beta = np.array(given("beta", 1.0))
    return on.add(product, bias * beta if is_constant(bias) else on.multiply(bias, beta))


def _batch_norm(on: Arithmetic, call: Call) -> Ids:
    x = call.inputs[0]
    gain, bias, mean, variance = (part.reshape(-1, *[1] * (x.ndim - 2)) for part in call.inputs[1:5])
    gain = gain / np.sqrt(variance + call.attributes.get("epsilon", 1e-5))
    return on.add(on.multiply(x, gain), bias - mean * gain)


def _pool(on: Arithmetic, call: Call) -> Ids:
    x, kernel = call.inputs[0], tuple(call.attributes["kernel_shape"])
    strides, dilations, pads = call.sweep(kernel)
    sweeps = dict(enumerate(zip(kernel, strides, dilations, strict=True), 2))
    if call.kind == "MaxPool":  # a window that reaches the padding holds the edge too
        return call.cropped(on.pool(np.pad(x, pads, "edge"), "max", sweeps))
    means, stated = call.cropped(on.pool(np.pad(x, pads), "mean", sweeps)), call.attributes.get("pads")
    # A mean divides by the elements that its window really holds, with or without the stated padding.
    factors = np.ones(())
    for axis, (taps, stride, dilation) in sweeps.items():
        places = stride * np.arange(call.shape[axis])[:, None] + dilation * np.arange(taps) - pads[axis][0]
        before, after = stated[axis - 2 :: len(kernel)] if stated else (0, 0)
        if call.attributes.get("auto_pad", b"").startswith(b"SAME"):
            before, after = pads[axis]
        if not call.attributes.get("count_include_pad"):
            before = after = 0
        factors = factors[..., None] * taps / ((places >= -before) & (places < x.shape[axis] + after)).sum(1)
    return means if (factors == 1).all() else on.multiply(means, factors)


def _reduce(on: Arithmetic, call: Call) -> Ids:
    x = call.inputs[0]
    axes = range(2, x.ndim) if call.kind.startswith("Global") else np.ravel(call.given(1, "axes", []))
    if not len(axes) and not call.attributes.get("noop_with_empty_axes"):
        axes = range(x.ndim)
    sweeps = {int(axis) % x.ndim: (x.shape[int(axis)], 1, 1) for axis in axes}
    if call.kind == "ReduceMin":
        return on.negated(on.pool(on.negated(x), "max", sweeps))
    pooled = on.pool(x, "max" if "Max" in call.kind else "mean", sweeps)
    return on.multiply(pooled, np.array(x.size / pooled.size)) if call.kind == "ReduceSum" else pooled


def _power(on: Arithmetic, x: Ids, exponent: float) -> Ids:
    if exponent == 1:
        return x
    if exponent == -1:
        return on.divide(np.array(1.0), x)
    if exponent in (2, 3, 4):
        square = on.multiply(x, x)
        return square if exponent == 2 else on.multiply(square, x if exponent == 3 else square)
    # A table of the root itself would be coarse near zero.
    return on.table(on.multiply(on.log(x), np.array(exponent)), np.exp)


def _recurrent(on: Arithmetic, call: Call) -> list[Ids]:
    x, way = call.inputs[0], -1 if call.attributes.get("direction") == b"reverse" else 1
    states = recur(on.tracer, call.kind, x[::way], call.inputs[1], call.inputs[2], call.given(3))
    return [states[::way], np.stack([states[-1, 0], *states[0, 1:]])]


def _elu(on: Arithmetic, call: Call) -> Ids:
    alpha = call.attributes.get("alpha", 1.0)
    return on.table(call.inputs[0], lambda x: np.where(x > 0, x, alpha * np.expm1(np.minimum(x, 0))))


def _leaky(on: Arithmetic, call: Call) -> Ids:
    x, slope = call.inputs[0], np.array(call.given(1, "alpha", 0.01))
    return on.add(on.clip(x, 0), on.multiply(on.clip(x, high=0), slope))


def _clip(on: Arithmetic, call: Call) -> Ids:
    low, high = np.ravel(call.given(1, "min", -math.inf)), np.ravel(call.given(2, "max", math.inf))
    return on.clip(call.inputs[0], float(low[0]), float(high[0]))


def _tabled(function: Callable, **options: Any) -> Callable[[Arithmetic, Call], Ids]:
    return lambda on, call: on.table(call.inputs[0], function, **options)


MEANINGS: dict[str, Callable[[Arithmetic, Call], Any]] = {
    "Abs": _tabled(np.abs, segments=2),
    "Add": lambda on, call: on.add(*call.inputs),
    "BatchNormalization": _batch_norm,
    "Clip": _clip,
    "Conv": _conv,
    "Div": lambda on, call: on.divide(*call.inputs),
    "Elu": _elu,
    "Erf": _tabled(special.erf, segments=256, flat_past=3.0),
    "Exp": _tabled(np.exp),
    "Gelu": _tabled(lambda x: x * special.ndtr(x)),
    "Gemm": _gemm,
    "Log": lambda on, call: on.log(*call.inputs),
    "MatMul": lambda on, call: _matmul(on, *call.inputs),
    "Max": lambda on, call: reduce(on.maximum, sorted(call.inputs, key=is_constant)),
    "Min": lambda on, call: on.negated(
        reduce(on.maximum, map(on.negated, sorted(call.inputs, key=is_constant)))
    ),
    "Mul": lambda on, call: on.multiply(*call.inputs),
    "Neg": lambda on, call: on.negated(*call.inputs),
    "Pow": lambda on, call: _power(on, call.inputs[0], call.inputs[1].item()),
    "Reciprocal": lambda on, call: _power(on, call.inputs[0], -1),
    "Relu": lambda on, call: on.clip(call.inputs[0], 0),
    "Sigmoid": _tabled(special.expit, segments=256, flat_past=10.0),
    "Softplus": _tabled(lambda x: np.logaddexp(x, 0)),
    "Sqrt": lambda on, call: _power(on, call.inputs[0], 0.5),
    "Sub": lambda on, call: on.add(call.inputs[0], call.inputs[1], -1),
    "Tanh": _tabled(np.tanh, segments=256, flat_past=5.0),
    **dict.fromkeys(("AveragePool", "MaxPool"), _pool),
    **dict.fromkeys(("GlobalAveragePool", "GlobalMaxPool"), _reduce),
    **dict.fromkeys(("ReduceMax", "ReduceMean", "ReduceMin", "ReduceSum"), _reduce),
    **dict.fromkeys(("LeakyRelu", "PRelu"), _leaky),
    **dict.fromkeys(("GRU", "LSTM"), _recurrent),
}
# These only move elements, so onnxruntime applies them to the elements' numbers.
MOVES = {
    *("Concat", "Expand", "Flatten", "Gather", "GatherND", "Pad", "Reshape", "Slice", "Split", "Squeeze"),
    *("Tile", "Transpose", "Unsqueeze"),
}
COPIES = {"Cast", "CastLike", "Dropout", "Identity"}
