"""The grip-force decoders of Merk et al. (eLife, 2022): regression on band variance."""

from collections.abc import Sequence
from typing import Any

from n2g_edge.models.band_power.cross_validation import channel_ranking, channel_sites, cross_validation
from n2g_edge.models.band_power.decoder import WindowDecoder
from n2g_edge.models.band_power.trainer import Trainer
from n2g_edge.training.request import FitRequest
from n2g_edge.training.runs import LabelledRun


class MerkDecoder(WindowDecoder):
    def cross_validated(
        self, trainer: Trainer, runs: Sequence[LabelledRun], request: FitRequest
    ) -> dict[str, Any]:
        folds = cross_validation(trainer, runs)
        ranking = channel_ranking(trainer, runs, request.training[0].lfp)
        return {
            "cross_validation": folds,
            "channel_ranking": ranking,
            "channel_sites": channel_sites(ranking),
        }
