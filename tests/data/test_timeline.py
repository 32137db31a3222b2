from pathlib import Path

import numpy as np
import pytest

from n2g_edge.data.io.timeline import timeline_of
from n2g_edge.errors import InputError

PATH = Path("table.csv")


def placed(times, stated_rate=None):
    """Return the rate, and the row that landed on each frame."""
    signals = timeline_of(PATH, "time_s", times, "s", stated_rate).place(PATH, [np.arange(len(times))])
    return signals.sample_rate_hz, signals.samples[:, 0]


@pytest.mark.parametrize(
    ("rate", "decimals"),
    [(200, 3), (250, 3), (422, 3), (422, 5), (512, 3), (800, 3), (960, 3), (1000, 3), (2048, 4), (30_000, 6)],
)
def test_rounded_times_give_the_true_rate_and_gaps(rate, decimals):
    chance = np.random.default_rng(rate)
    for case in range(40):
        kept = np.ones(10_000, dtype=bool)
        for first in chance.integers(100, 9000, case % 5):
            kept[first : first + chance.integers(3, 500)] = False
        found_rate, rows = placed(
            (chance.choice([0, -3, 1234.5]) + np.flatnonzero(kept) / rate).round(decimals)
        )
        assert found_rate == rate
        np.testing.assert_array_equal(~np.isnan(rows), kept)


@pytest.mark.parametrize("rate", [250, 422, 1000])
def test_single_lost_rows_are_gaps(rate):
    lost = [17, 300, 420, 1500, 1600, 2900, 3333, 4000, 4100, 4700]
    found_rate, rows = placed(np.delete(np.arange(5000) / rate, lost).round(5))
    assert (found_rate, np.flatnonzero(np.isnan(rows)).tolist()) == (rate, lost)


def test_a_fractional_rate_is_kept():
    assert placed(np.arange(50_000) / 24_414.0625)[0] == pytest.approx(24_414.0625, rel=1e-7)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda times: times + np.random.default_rng(0).normal(0, 0.0005, len(times)),
        lambda times: np.array([float(f"{time:.5g}") for time in times]),
        lambda times: times.astype(np.float32).astype(float),
    ],
    ids=["jitter", "five digits", "single precision"],
)
def test_loose_times_make_no_false_gaps(spoil):
    frames = np.delete(np.arange(50_000), np.s_[9000:9250])
    rate, rows = placed(spoil(frames / 250))
    assert rate == 250
    assert np.flatnonzero(~np.isnan(rows)).tolist() == frames.tolist()


def test_times_coarser_than_the_rate_need_it_stated():
    times = np.arange(5000) // 25 / 10
    with pytest.raises(InputError, match="--sample-rate"):
        placed(times)
    rate, rows = placed(times, stated_rate=250)
    assert (rate, rows.tolist()) == (250, list(range(5000)))


def test_a_repeated_row_is_dropped(caplog):
    _, rows = placed(np.insert(np.arange(1000), 500, 499) / 250)
    assert rows.tolist() == [*range(500), *range(501, 1001)]
    assert "repeats" in caplog.text


def test_a_row_without_a_time_keeps_its_place():
    times = np.arange(1000) / 250
    times[[0, 500]] = np.nan
    assert placed(times)[1].tolist() == list(range(1000))


@pytest.mark.parametrize("later_rate", [200, 300, 1000])
def test_a_change_of_rate_is_refused(later_rate):
    with pytest.raises(InputError, match="rate changes"):
        placed(np.r_[np.arange(5000) / 250, 20 + np.arange(4000) / later_rate])


def test_one_wild_time_does_not_fill_the_memory():
    with pytest.raises(InputError, match="stray time"):
        placed(np.r_[np.arange(1000) / 250, 1e9])
