"""A PyTorch module as ONNX."""

import io
import warnings

import onnx
import torch

from n2g_edge.errors import InputError


def exported(module: object, leads: int, samples: int | None) -> onnx.ModelProto:
    """Export it in evaluation mode, and leave each part in the mode that it had."""
    if not isinstance(module, torch.nn.Module):
        raise InputError("give the path of an ONNX file, or a torch.nn.Module.")
    if samples is None or samples < 1:
        raise InputError("a module does not say how long its window is. Give samples=.")
    written, modes = io.BytesIO(), {part: part.training for part in module.modules()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.onnx.export(module, (torch.zeros(1, leads, samples),), written, dynamo=False)  # type: ignore[arg-type]
    except Exception as error:  # the module's own code may raise anything
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"PyTorch cannot export it for an input of 1 x {leads} x {samples} ({cause}). "
            "Export it yourself with torch.onnx.export, and import that file."
        ) from error
    finally:
        for part, training in modes.items():
            part.training = training
    return onnx.load_model_from_string(written.getvalue())
