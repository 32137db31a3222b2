"""Assembling a graph one checked operator at a time."""

from n2g_edge.graph.fixed_point import Ints
from n2g_edge.graph.graph import FRAMES, Graph, Node
from n2g_edge.graph.operator import Operator, TensorType
from n2g_edge.graph.ops import Monitor


class GraphBuilder:
    def __init__(
        self, sample_rate_hz: float, step_frames: int, channels: int, input_uv_per_lsb: float
    ) -> None:
        self._signal = float(sample_rate_hz), int(step_frames), int(channels), float(input_uv_per_lsb)
        self._nodes: list[Node] = []
        self.types = {FRAMES: TensorType(step_frames, channels)}
        self.scales = {FRAMES: float(input_uv_per_lsb)}

    def add(self, name: str, operator: Operator, *inputs: str, scale: float | None = None) -> str:
        """Append an operator, and return its name for use as a later input. The first input is FRAMES."""
        node = Node(name, operator, inputs, None if scale is None else float(scale))
        self.types[name] = node.output_type(self.types)
        if node.scale is not None:
            self.scales[name] = node.scale
        self._nodes.append(node)
        return name

    def finish(self, output: str, output_scale: float, warmup_steps: int, hold_steps: int) -> Graph:
        """Add a plain monitor to raise the flags, and return the graph."""
        self._nodes.insert(0, Node("flags", Monitor(warmup_steps, hold_steps), (FRAMES,)))
        return self.proven(output, output_scale)

    def proven(self, output: str, output_scale: float) -> Graph:
        """Return the graph, which must hold its monitor by now, proven free of overflow."""
        graph = Graph(*self._signal, float(output_scale), tuple(self._nodes), output)
        graph.prove()
        return graph

    def evaluate(self, name: str, frames: Ints) -> Ints:
        """Run only what one tensor depends on, from reset, on steps x frames x channels."""
        return self.evaluate_from(name, {FRAMES: frames})

    def evaluate_from(self, name: str, known: dict[str, Ints]) -> Ints:
        """Do the same from the `known` tensors, adding to them each one that is computed."""
        if name not in known:
            node = next(node for node in self._nodes if node.name == name)
            known[name] = node.operator.run(
                {}, *(self.evaluate_from(source, known) for source in node.inputs)
            )
        return known[name]
