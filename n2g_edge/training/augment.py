"""Varying training examples as a patient's signal varies: in gain and tilt, and by heartbeat and noise."""

from typing import NamedTuple

import numpy as np

from n2g_edge.data.signal.disturbances import heartbeat, tilted
from n2g_edge.data.signal.spectra import deviation

TRACKS, _TRACK_S = 16, 30.0
# For each kind of track: the share of leads that get it, and its largest size in deviations of the lead.
HEARTBEAT, NOISE = (0.3, 17.0), (0.3, 0.4)
# The other examples get only the small changes of an ordinary day.
_GAINED_SHARE, _TILTED_SHARE = 0.55, 0.5


class Variation(NamedTuple):
    """Each is examples x leads."""

    gains: np.ndarray
    exponents: np.ndarray  # added to the aperiodic exponent


def random_gains(rng: np.random.Generator, spread: float, *shape: int) -> np.ndarray:
    """Return gains whose natural logarithm is uniform, with a standard deviation of `spread`."""
    return np.exp(np.sqrt(3) * spread * rng.uniform(-1, 1, shape))


def random_variation(rng: np.random.Generator, examples: int, leads: int) -> Variation:
    """Return gains of about 0.35 to 4 and tilts of about -0.7 to 1.1, each mostly common to the leads."""
    common = (1.2 * random_gains(rng, 0.55, examples, 1)) ** (rng.random((examples, 1)) < _GAINED_SHARE)
    gains = common * random_gains(rng, 0.2, examples, leads)
    exponents = rng.uniform(-0.55, 1.0, (examples, 1)) + rng.uniform(-0.15, 0.15, (examples, leads))
    return Variation(gains, exponents * (rng.random((examples, 1)) < _TILTED_SHARE))


def contaminant_tracks(rng: np.random.Generator, rate_hz: float) -> np.ndarray:
    """Return frames x tracks: heartbeats of peak 1, then as many coloured noises of deviation 1."""
    frames = round(_TRACK_S * rate_hz)
    beats = [heartbeat(frames, rate_hz, rng)[:, None] for _ in range(TRACKS)]
    noises = np.hstack(
        [tilted(rng.normal(size=(frames, 1)), rate_hz, rng.uniform(-1, 1.5)) for _ in range(TRACKS)]
    )
    return np.hstack([*beats, noises / deviation(noises, rate_hz)])
