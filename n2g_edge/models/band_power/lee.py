"""The behavioural-state decoders of Lee, O'Day and Seagers, on causal band envelopes."""

from collections.abc import Sequence
from typing import Any

from n2g_edge.errors import InputError
from n2g_edge.models.band_power.cross_validation import leave_one_recording_out
from n2g_edge.models.band_power.decoder import WindowDecoder
from n2g_edge.models.band_power.trainer import Trainer
from n2g_edge.models.decoder import Fitted
from n2g_edge.progress import notice
from n2g_edge.training.labels import known_labels, levels_of
from n2g_edge.training.request import FitRequest
from n2g_edge.training.runs import LabelledRun


class LeeDecoder(WindowDecoder):
    def fit(self, request: FitRequest, options: Any) -> Fitted:
        task = getattr(options, "task", "classification")
        if options.threshold is not None and task == "regression":
            raise InputError("--set threshold makes a classifier, so it cannot go with task=regression.")
        if options.threshold is None and task != "regression":
            labels = known_labels(request.training)
            binary, middle = len(levels_of(labels)) == 2, float(labels.min() + labels.max()) / 2
            if binary or task == "classification":
                options = options.model_copy(update={"threshold": middle})
            if binary and task == "auto":
                notice("The label takes two values, so this is a classifier. Or --set task=regression.")
            elif not binary and task == "classification":
                notice(
                    f"The label is not binary, so class 1 is a label above {middle:.3g}. Or --set threshold."
                )
        return super().fit(request, options)

    def cross_validated(
        self, trainer: Trainer, runs: Sequence[LabelledRun], request: FitRequest
    ) -> dict[str, Any]:
        return {"leave_one_recording_out": leave_one_recording_out(trainer, runs)}
