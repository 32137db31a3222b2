"""The student's layers."""

from torch import Tensor, nn
from torch.nn import functional

from n2g_edge.models.network.base import Network
from n2g_edge.models.network.features import FeatureExtraction
from n2g_edge.models.network.float_onnx import OnnxWriter, onnx_linear, onnx_lstm
from n2g_edge.models.network.layers import Recurrence, Rounding, State
from n2g_edge.models.network.lowering import Lowering
from n2g_edge.models.student.shape import STUDENT_LAYERS, StudentSizes


class Student(Network):
    """N2GNet's kind of features into a one-way LSTM that keeps its state: one LSTM step an output."""

    warmup_steps = 50
    recovery_steps = 90  # training makes it forget a disturbance within this time
    layer_names = STUDENT_LAYERS

    def __init__(self, shape: StudentSizes, leads: int, step: int) -> None:
        super().__init__()
        self.shape, self.rounding = shape, Rounding()
        self.features = FeatureExtraction(leads, shape.filters, shape.taps, step, True, self.rounding)
        cell = nn.LSTM(leads * shape.filters, shape.hidden, batch_first=True)
        self.lstm = Recurrence("lstm1", cell, self.rounding)
        self.dense = nn.Linear(shape.hidden, 1)

    def forward(self, features: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        """Map batch x steps x features to batch x steps values before the last ReLU, and the final state."""
        hidden, state = self.lstm(features, state)
        weights = self.rounding("output", self.dense.weight)
        return functional.linear(hidden, weights, self.dense.bias)[..., 0], state

    def stream(self, features: Tensor, carried: State | None = None) -> tuple[Tensor, State]:
        values, state = self(features[None], carried)
        return values[0].clone(), state

    def activations(self, features: Tensor) -> dict[str, Tensor]:
        return {"lstm1": self.lstm(features[None])[0].transpose(0, 1)}

    def lower(self, graph: Lowering, features: str) -> str:
        return graph.output(self.dense, graph.lstm(self.lstm, features, stateful=True))

    def onnx(self, add: OnnxWriter, features: str) -> str:
        return onnx_linear(add, onnx_lstm(add, self.lstm, add("Unsqueeze", features, [1])), self.dense)
