"""A network as a decoder: stored, trained, and run from zeros in bounded memory as the device runs it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import onnx
import torch

from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.graph import Graph
from n2g_edge.model_file import Model
from n2g_edge.models.calibration import input_uv_per_lsb
from n2g_edge.models.decoder import OUTPUT_SCALE, Decoder, Precision, undamaged
from n2g_edge.models.front_end import BANDS_HZ, FrontEnd
from n2g_edge.models.network.base import Network
from n2g_edge.models.network.float_onnx import float_onnx
from n2g_edge.models.network.lowering import Lowering
from n2g_edge.models.network.objective import Objective
from n2g_edge.models.network.session import Session
from n2g_edge.models.network.sizes import FeatureSizes
from n2g_edge.progress import notice
from n2g_edge.training.loop import one_thread, seeded
from n2g_edge.training.request import FitRequest
from n2g_edge.training.sampler import Teacher


class NetworkDecoder(Decoder):
    shape_type: type[FeatureSizes]
    network_type: Callable[[Any, int, int], Network]
    objective_type: type[Objective]

    def untrained(self, shape: FeatureSizes, leads: int, sample_rate_hz: float) -> tuple[Network, FrontEnd]:
        front = FrontEnd(sample_rate_hz, shape.band)
        return self.network_type(shape, leads, front.step), front

    def network_of(self, model: Model) -> tuple[Network, FrontEnd]:
        with undamaged(model), seeded(0):
            shape = self.shape_type.model_validate(model.config)
            network, front = self.untrained(shape, len(model.channels), model.sample_rate_hz)
            network.load_state_dict({name: torch.tensor(values) for name, values in model.weights.items()})
        return network, front

    @contextmanager
    def new_session(
        self, shape: FeatureSizes, request: FitRequest, teacher: Teacher | None = None
    ) -> Iterator[Session]:
        with seeded(request.seed):
            network, front = self.untrained(shape, request.leads, request.sample_rate_hz)
            if front.band_hz != BANDS_HZ[shape.band]:
                notice(f"At {front.sample_rate_hz:g} Hz the input filter ends at {front.band_hz[1]:g} Hz.")
            session = Session(network, front, self.objective_type, request, teacher)
            session.initialise()
            yield session

    @contextmanager
    def resumed_session(
        self, model: Model, request: FitRequest, teacher: Teacher | None = None
    ) -> Iterator[Session]:
        with seeded(request.seed):
            yield Session(*self.network_of(model), self.objective_type, request, teacher)

    @torch.no_grad()
    @one_thread()
    def predict_raw(self, model: Model, samples: np.ndarray) -> np.ndarray:
        network, front = self.network_of(model)
        outputs, carried = [torch.zeros(0)], None
        for block in front.blocks(samples, network.features.history):
            values, carried = network.stream(network.features(torch.from_numpy(block)[None])[0], carried)
            outputs.append(values)
        return torch.cat(outputs).double().numpy()

    @torch.no_grad()
    def lower(self, model: Model, calibration: Sequence[np.ndarray], precision: Precision) -> Graph:
        network, front = self.network_of(model)
        uv_per_lsb = precision.input_uv_per_lsb or input_uv_per_lsb(calibration, model.sample_rate_hz)
        graph = GraphBuilder(model.sample_rate_hz, model.step_frames, len(model.channels), uv_per_lsb)
        lowering = Lowering(graph, precision)
        output = network.lower(lowering, lowering.features(network.features, front))
        return graph.finish(output, OUTPUT_SCALE, network.warmup_steps, network.recovery_steps)

    def layers(self, model: Model) -> list[str]:
        return list(self.network_of(model)[0].layer_names)

    @torch.no_grad()
    @one_thread()
    def activations(self, model: Model, samples: np.ndarray) -> dict[str, np.ndarray]:
        network, front = self.network_of(model)
        filtered = torch.from_numpy(front.apply(samples))
        padded = torch.nn.functional.pad(filtered, (network.features.history, 0))[None]
        features = network.features(padded)[0]
        found = {
            "front_end": filtered.T.reshape(len(features), front.step, -1),
            "power": network.features.power(padded).permute(2, 1, 0, 3).flatten(2),
            "features": features[:, None],
            **network.activations(features),
            "output": network.stream(features)[0].relu().reshape(-1, 1, 1),
        }
        return {name: values.numpy() for name, values in found.items()}

    def float_onnx(self, model: Model) -> onnx.ModelProto:
        network, front = self.network_of(model)
        return float_onnx(network.features, front, network.onnx)
