"""An imported network as a decoder. Its float form is the user's own graph, in onnxruntime."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from n2g_edge.errors import InputError
from n2g_edge.graph.bandpass import butterworth_bandpass
from n2g_edge.graph.graph import Graph
from n2g_edge.graph.ops import Biquad
from n2g_edge.model_file import Model
from n2g_edge.models.decoder import Decoder, Fitted, Precision
from n2g_edge.models.front_end import notches_for
from n2g_edge.models.imported.layers import Linear
from n2g_edge.models.imported.lowering import LayerFacts, lower_network
from n2g_edge.models.imported.onnx_file import Runner, signal_input
from n2g_edge.models.imported.recurrent import Recurrent
from n2g_edge.models.imported.translate import translate
from n2g_edge.progress import notice
from n2g_edge.training.request import FitRequest


class ImportedDecoder(Decoder):
    def fit(self, request: FitRequest, options: Any) -> Fitted:
        raise InputError(
            "--model imported is not trained here. Run 'n2g-edge import FILE.onnx --study STUDY'."
        )

    def predict_raw(self, model: Model, samples: np.ndarray) -> np.ndarray:
        network, step = _network(model), model.step_frames
        length = signal_input(network)[1][2]
        padded = np.pad(_filtered(model, samples).astype(np.float32), ((length, 0), (0, 0)))
        return Runner(network)(sliding_window_view(padded, length, axis=0)[step::step])

    def activate(self, model: Model, raw: np.ndarray) -> np.ndarray:
        """A window that the network cannot take, such as the zeros before a logarithm, gives 0."""
        return np.where(np.isfinite(raw), raw, 0)

    def layers(self, model: Model) -> list[str]:
        try:
            layers = translate(_network(model), model.step_frames)
        except InputError:  # lowering says why
            return []
        return [layer.name for layer in layers if isinstance(layer, Linear | Recurrent)]

    def lower(self, model: Model, calibration: Sequence[np.ndarray], precision: Precision) -> Graph:
        graph, facts = self.accounted(model, calibration, precision)
        widened = [one.name for one in facts if one.weight_bits not in (None, precision.bits(one.name))]
        if widened:
            notice(f"8-bit weights lose too much in {', '.join(widened)}, which get 16 bits.")
        worst = max(facts, key=lambda one: one.loss)
        notice(f"{worst.name} ({worst.node}) loses most precision: it moves the output by {worst.loss:.2g}.")
        return graph

    def accounted(
        self, model: Model, calibration: Sequence[np.ndarray], precision: Precision
    ) -> tuple[Graph, list[LayerFacts]]:
        network, filtered = _network(model), [_filtered(model, run) for run in calibration]
        try:
            return lower_network(model, network, band_pass(model), calibration, filtered, precision)
        except InputError as error:
            raise InputError(
                f"this network cannot be compiled as it is: {str(error).rstrip('.')}. It can still be "
                "scored, and 'n2g-edge compress --recipe implant' distils it into a student that compiles."
            ) from None

    def float_onnx(self, model: Model) -> onnx.ModelProto:
        raise InputError(
            "The float form of an imported model is the ONNX file that it came from. Run 'n2g-edge compress' "
            "on it and export the integer graph."
        )


def band_pass(model: Model) -> Biquad | None:
    band = model.config.get("band_hz")
    return butterworth_bandpass(band[0], band[1], model.sample_rate_hz) if band else None


def _filtered(model: Model, samples: np.ndarray) -> np.ndarray:
    stages = [*notches_for(model.tones, model.sample_rate_hz), *filter(None, [band_pass(model)])]
    if not stages or not len(samples):
        return samples
    return signal.sosfilt(np.vstack([stage.sos for stage in stages]), samples, axis=0)


def _network(model: Model) -> onnx.ModelProto:
    try:
        network = onnx.load_model_from_string(model.weights["onnx"].tobytes())
        assert signal_input(network)[1][:2] == (1, len(model.channels))
    except Exception:  # protobuf's errors differ between its builds
        raise InputError("The network in this imported model is damaged. Import it again.") from None
    return network
