"""The feature extraction block: learned band powers of each lead, and their ratios."""

import numpy as np
import torch
from scipy import linalg
from torch import Tensor, nn
from torch.nn import functional

from n2g_edge.models.network.layers import Rounding
from n2g_edge.models.network.sizes import FEATURE_CEILING, FILTER_CEILING, POOL_STEPS, RATIO_EPSILON

# White noise, relative to the signal, that batch norm assumes. Without it a filter can grow huge gain
# where the input filter left nothing, and then amplify rounding noise on the device.
NOISE_FLOOR = 1e-3


class FeatureExtraction(nn.Module):
    """Filter, batch norm, square, pool and divide.

    Batch norm takes its statistics from the whole training signal less its artefacts, not from each batch.
    A band-passed signal has no mean, and a filter's output variance follows exactly from the signal's
    covariance, so the statistics track the filters as they learn and one artefact cannot skew them.
    """

    covariance: Tensor

    def __init__(
        self, leads: int, filters: int, taps: int, step: int, divide: bool, rounding: Rounding
    ) -> None:
        super().__init__()
        self.step, self.divide, self.rounding = step, divide, rounding
        self.filters = nn.Parameter(torch.randn(leads, filters, taps))  # oldest sample first
        self.gain = nn.Parameter(torch.ones(leads, filters))
        self.shift = nn.Parameter(torch.zeros(leads, filters))
        self.register_buffer("covariance", torch.eye(taps).repeat(leads, 1, 1))

    @property
    def history(self) -> int:
        """How many samples before a step its features depend on."""
        return self.filters.shape[-1] - 1 + (POOL_STEPS - 1) * self.step

    def folded_filters(self) -> Tensor:
        """Return the filters with batch norm's scale folded in: microvolts in, unit variance out."""
        variance = ((self.filters @ self.covariance) * self.filters).sum(-1)
        return self.filters * (self.gain * variance.rsqrt())[..., None]

    def forward(self, signal: Tensor) -> Tensor:
        """Map batch x leads x (history + n steps) to batch x n x features: numerators, then ratios."""
        features = self.power(signal)
        if self.divide:
            numerators, divisors = features.chunk(2, dim=-1)
            features = torch.cat([numerators, numerators / (divisors + RATIO_EPSILON)])
        return features.clamp(max=FEATURE_CEILING).permute(1, 2, 0, 3).flatten(2)

    def power(self, signal: Tensor) -> Tensor:
        """Return leads x batch x n x filters."""
        # One banded matrix filters a whole step. On a CPU that trains several times faster than conv1d.
        leads, filters, taps = self.filters.shape
        span = taps - 1 + self.step
        padded = functional.pad(
            self.rounding("filters", self.folded_filters()), (self.step - 1, self.step - 1)
        )
        banded = padded.unfold(-1, span, 1).reshape(leads, filters * self.step, span)
        steps = signal.transpose(0, 1).unfold(-1, span, self.step)
        shift = self.shift.repeat_interleave(self.step, dim=1)[:, None]
        filtered = torch.baddbmm(shift, steps.reshape(leads, -1, span), banded.transpose(1, 2))
        filtered = functional.hardtanh(filtered, -FILTER_CEILING, FILTER_CEILING)
        energy = (filtered * filtered).view(*steps.shape[:3], filters, self.step).sum(-1)
        return (energy[:, :, 1:] + energy[:, :, :-1]) / (POOL_STEPS * self.step)

    @torch.no_grad()
    def adapt_to(self, autocovariance: np.ndarray) -> None:
        """Take batch norm's statistics from the leads x taps autocovariance of ordinary signal."""
        for lead, lags in enumerate(autocovariance):
            matrix = linalg.toeplitz(lags) + NOISE_FLOOR * lags[0] * np.eye(len(lags))
            self.covariance[lead] = torch.from_numpy(matrix)
