"""The sizes and ceilings of the learned band powers."""

from typing import Literal

from pydantic import Field

from n2g_edge.settings import Settings

Band = Literal["broad", "beta"]
Powers = Literal["log", "linear"]

POOL_STEPS = 2
# Batch norm puts a filter's variance, and so a power's mean, near 1. The integer graph saturates at these
# ceilings and adds the epsilon to each divisor, so the float model does the same.
FILTER_CEILING = 128.0
FEATURE_CEILING = 16.0
RATIO_EPSILON = 0.25
OCTAVE_CEILING = 8.0


class FeatureSizes(Settings):
    band: Band = Field(default="broad", description="the input filter: broad is 8-100 Hz, beta 13-36 Hz")
    filters: int = Field(default=16, ge=1, le=64, description="filters for each lead")
    taps: int = Field(default=48, ge=3, le=256, description="length of a filter")
    powers: Powers = Field(default="log", description="linear is the paper's; log tolerates a change of gain")


def strides(step: int, rows: int) -> tuple[int, int]:
    """Return how many samples of a step are filtered, and how far apart. Rows of 0 ask for all of them."""
    stride = 2 * (step // rows // 2) if rows else 0
    return (rows, stride) if stride else (step, 1)
