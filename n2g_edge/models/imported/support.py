"""Which ONNX nodes have no form in the integer graph, and why."""

from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto

from n2g_edge.models.imported.nodes import COPIES, MEANINGS, MOVES
from n2g_edge.models.imported.onnx_file import attributes_of

# Any of their inputs may come from the signal. Other operators take it as their first alone.
_SYMMETRIC = {"Add", "Concat", "Div", "Gemm", "MatMul", "Max", "Min", "Mul", "Sub"}
_USUAL_ACTIVATIONS = {"LSTM": [b"Sigmoid", b"Tanh", b"Tanh"], "GRU": [b"Sigmoid", b"Tanh"]}


def lack(node: NodeProto, values: dict[str, np.ndarray], live: set[str], used: set[str]) -> str | None:
    """Return None for a node that can be lowered, and else any detail of why it cannot."""
    kind, given = node.op_type, attributes_of(node)
    if node.domain not in ("", "ai.onnx") or kind not in {*MEANINGS, *MOVES, *COPIES}:
        return ""
    constants: list[Any] = [values[name] if name and name not in live else None for name in node.input] + [
        None
    ] * 8

    def is_set(index: int) -> bool:
        return constants[index] is not None and bool(np.any(constants[index]))

    if kind not in (*_SYMMETRIC, "CastLike") and live & set(node.input[1:]):
        return "its parameters depend on the signal"
    if kind != "Split" and used & set(node.output[2 if kind in _USUAL_ACTIVATIONS else 1 :]):
        return "its cell state is read" if kind == "LSTM" else "its second output is read"
    if kind in ("MatMul", "Gemm"):
        matrices = [matrix for matrix in constants[:2] if matrix is not None]
        if not matrices or np.prod(matrices[0].shape[:-2]) > 1:
            return "it needs one matrix of weights"
    if kind in _USUAL_ACTIVATIONS:
        usual = _USUAL_ACTIVATIONS[kind]
        if is_set(5) or is_set(6) or is_set(7):
            return "it has peepholes, or does not start from zeros"
        if given.get("activations", usual) not in (usual, 2 * usual) or {"clip"} & set(given):
            return "its activations are not the usual ones"
        is_cut = constants[4] is not None and np.any(constants[4] != len(values[node.input[0]]))
        if is_cut or given.get("layout") or given.get("input_forget"):
            return "it has a layout, lengths or gates that PyTorch does not write"
        if kind == "GRU" and not given.get("linear_before_reset"):
            return "it resets before its product, unlike PyTorch's"
    doubts = {
        "Cast": (given.get("to") not in (TensorProto.FLOAT, TensorProto.DOUBLE), "not to floating point"),
        "Pad": (is_set(2) or bool(given.get("value")), "it pads with a constant other than 0"),
        "Pow": (np.size(constants[1]) != 1, "it has several exponents"),
        "Dropout": (is_set(2), "it was exported in training mode"),
        "BatchNormalization": (bool(given.get("training_mode")), "it was exported in training mode"),
        "MaxPool": (
            any(given.get("pads", [])) and max(given.get("dilations", [1])) > 1,
            "padded and dilated",
        ),
    }
    is_lacking, detail = doubts.get(kind, (False, ""))
    return detail if is_lacking else None
