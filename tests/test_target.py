import pytest

from n2g_edge import InputError, list_targets
from n2g_edge.target import load_target

PART = (
    'name = "p"\ncore = "cortex-m4"\nclock_hz = 1\nflash_bytes = 1\nram_bytes = 1\nenergy_pj_per_cycle = 9\n'
)


def test_the_whole_chips_power_matches_a_sum_worked_by_hand():
    power = load_target("implant").device_power(10_000, 20_000, 10)
    assert power.typical.total_uw == pytest.approx(14.9 + 14.5 + 0.9 + 6)
    assert power.worst.total_uw == pytest.approx(29.8 + 44 + 0.9 + 10)
    assert power.typical.battery_days == pytest.approx(1e6 / 36.3 / 24)


def test_a_target_without_those_figures_gives_none():
    assert load_target("cortex-m7").device_power(1, 1, 10) is None


def test_each_shipped_sleep_figure_has_a_source():
    described = [target for target in list_targets() if target.sleep_uw]
    assert len(described) == 3 and all("Sleep" in " ".join(target.sources) for target in described)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sleep_uw = [1, 2]", "needs all of"),
        ("battery_mwh = 5", "needs all of"),
        ("sleep_uw = [2, 1]\nwake_up_nj = 0\nacquisition_uw = [0, 0]", "smaller first"),
    ],
)
def test_a_part_of_the_figures_is_refused(tmp_path, keys, message):
    (tmp_path / "part.toml").write_text(PART + keys)
    with pytest.raises(InputError, match=message):
        load_target(tmp_path / "part.toml")
