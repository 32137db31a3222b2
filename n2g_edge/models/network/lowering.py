"""From a float network's layers to the integer graph.

Every 16-bit activation has a scale that follows from a ceiling or from the weights, not from data, so
no artefact can coarsen it and nothing saturates that the float model does not saturate too.
"""

import math

import numpy as np
from torch import Tensor, nn

from n2g_edge.graph import ops
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.fixed_point import encode_scales
from n2g_edge.graph.graph import FRAMES
from n2g_edge.graph.ops.lstm import GATE_FRACTION_BITS, HIDDEN_FRACTION_BITS
from n2g_edge.models.decoder import OUTPUT_SCALE, Precision
from n2g_edge.models.front_end import FrontEnd
from n2g_edge.models.network.features import FeatureExtraction
from n2g_edge.models.network.layers import Recurrence
from n2g_edge.models.network.sizes import FEATURE_CEILING, FILTER_CEILING, POOL_STEPS, RATIO_EPSILON
from n2g_edge.models.quantizer import dense, weighted_fields

FULL_SCALE = 1 << 15
FILTER_SCALE = FILTER_CEILING / FULL_SCALE
FEATURE_SCALE = FEATURE_CEILING / FULL_SCALE
GATE_SCALE = 2.0**-GATE_FRACTION_BITS
HIDDEN_SCALE = 2.0**-HIDDEN_FRACTION_BITS


class Lowering:
    """Adds layers to a graph. Each reads its input's scale from the graph, and returns its result's name."""

    def __init__(self, graph: GraphBuilder, precision: Precision) -> None:
        self.add, self.scales, self.types, self.bits = graph.add, graph.scales, graph.types, precision.bits

    def features(self, block: FeatureExtraction, front: FrontEnd) -> str:
        add, uv_per_lsb = self.add, self.scales[FRAMES]
        signal = add("front_end", front.operator, FRAMES, scale=uv_per_lsb)
        filters, shift = to_array(block.folded_filters()), to_array(block.shift)
        bank = ops.FilterBank(
            **weighted_fields(filters, self.bits("filters"), uv_per_lsb, FILTER_SCALE, shift)
        )
        filtered = add("filters", bank, signal, scale=FILTER_SCALE)
        # The least shift at which a whole step of saturated filter outputs still fits.
        pool = ops.PowerPool(POOL_STEPS, math.ceil(math.log2(block.step)))
        scale = FILTER_SCALE**2 * 2**pool.shift / (POOL_STEPS * block.step)
        power = add("power", pool, filtered, scale=scale)

        def rescaled(name: str, source: str) -> str:
            factors = np.full(self.types[source].cols, scale / FEATURE_SCALE)
            return add(name, ops.Rescale(*encode_scales(factors)), source, scale=FEATURE_SCALE)

        if not block.divide:
            return rescaled("features", power)
        halves = np.arange(shift.size).reshape(len(shift), 2, -1)
        numerators = add("numerators", ops.Select(halves[:, 0].ravel()), power, scale=scale)
        divisors = add("divisors", ops.Select(halves[:, 1].ravel()), power, scale=scale)
        scaled = rescaled("scaled", numerators)
        divide = ops.Divide(round(-math.log2(FEATURE_SCALE)), round(RATIO_EPSILON / scale))
        ratios = add("ratios", divide, numerators, divisors, scale=FEATURE_SCALE)
        return add("features", ops.Concat(), scaled, ratios, scale=FEATURE_SCALE)

    def linear(
        self, name: str, weights: Tensor, bias: Tensor | None, source: str, scale: float, relu: bool = False
    ) -> str:
        offsets, bits = None if bias is None else to_array(bias), self.bits(name.removesuffix("_input"))
        operator = dense(to_array(weights), bits, self.scales[source], scale, offsets, relu=relu)
        return self.add(name, operator, source, scale=scale)

    def output(self, layer: nn.Linear, source: str) -> str:
        return self.linear("output", layer.weight, layer.bias, source, OUTPUT_SCALE, relu=True)

    def window(self, steps: int, source: str) -> str:
        return self.add("window", ops.Window(steps), source, scale=self.scales[source])

    def lstm(self, layer: Recurrence, source: str, window: int | None = None, stateful: bool = False) -> str:
        """With a `window`, each step's input is projected once, and the window keeps the projections."""
        bias = sum(_gate_rows(layer, name) for name in ("bias_ih", "bias_hh")) if layer.cell.bias else None
        inward = _gate_rows(layer, "weight_ih").flatten(0, 1)
        source = self.linear(f"{layer.name}_input", inward, bias, source, GATE_SCALE)  # type: ignore[arg-type]
        source = source if window is None else self.window(window, source)
        weights = to_array(_gate_rows(layer, "weight_hh"))
        fields = weighted_fields(weights, self.bits(layer.name), HIDDEN_SCALE, GATE_SCALE)
        return self.add(layer.name, ops.Lstm(**fields, stateful=stateful), source, scale=HIDDEN_SCALE)


def to_array(values: Tensor) -> np.ndarray:
    return values.detach().numpy().astype(np.float64)


def _gate_rows(layer: Recurrence, parameter: str) -> Tensor:
    """Return directions x gate rows x inputs, with the g rows doubled as the Lstm operator wants them."""
    rows = layer.by_direction(parameter).detach()
    rows.view(len(rows), 4, -1)[:, 2] *= 2
    return rows
