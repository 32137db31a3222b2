import numpy as np
import pytest

from n2g_edge.data.signal import resample
from n2g_edge.data.signal.recording import Recording
from tests.data.devices import signal
from tests.data.helpers import with_gaps


def tone(hz, rate, seconds=2):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)[:, None]


def test_gaps_and_segments_cover_any_channels_nans():
    samples = with_gaps(signal(100), (0, 10))
    samples[50:55, 1] = np.nan
    recording = Recording(samples, 10, ("a", "b"))
    assert recording.gaps == [(0, 1), (5, 0.5)]
    assert recording.segments() == [slice(10, 50), slice(55, 100)]


@pytest.mark.parametrize(
    ("old", "new"), [(250, 422), (422, 250), (30_000, 422), (24_414.0625, 250), (250, 1000)]
)
def test_resampling_keeps_the_band_in_time_and_size_on_a_large_offset(old, new):
    resampled = Recording(5000 + tone(95, old), old, ("a",)).resampled(new)
    np.testing.assert_allclose(
        resampled.samples[50 * new // 250 : 450 * new // 250] - 5000,
        tone(95, new)[50 * new // 250 : 450 * new // 250],
        atol=0.002,
    )


def test_resampling_does_not_alias():
    assert np.abs(Recording(tone(180, 1000), 1000, ("a",)).resampled(250).samples[50:-50]).max() < 0.001


def test_resampling_in_blocks_leaves_no_seam(monkeypatch):
    recording = Recording(signal(5000), 250, ("a", "b"))
    whole = recording.resampled(422).samples
    monkeypatch.setattr(resample, "BLOCK_FRAMES", 500)
    np.testing.assert_allclose(recording.resampled(422).samples, whole, atol=0.002)


@pytest.mark.parametrize("new", [250, 2000])
def test_resampling_neither_closes_nor_spreads_a_gap(new):
    gaps = (
        Recording(with_gaps(signal(4000), (1001, 1002), (2000, 2500)), 1000, ("a", "b")).resampled(new).gaps
    )
    np.testing.assert_allclose(gaps, [(1.001, 0.001), (2, 0.5)], atol=1 / new)
