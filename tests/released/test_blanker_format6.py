"""A student of format 6 behind a pulse canceller and a blanker, from simulated data. Never regenerate it.

Its input holds a heartbeat and pulses that are cancelled, and then pulses that are too sharp.
"""

from pathlib import Path

from tests.released.test_canceller_format5 import assert_recorded_outputs


def test_the_model_and_its_firmware_give_the_recorded_outputs(tmp_path):
    assert_recorded_outputs(Path(__file__).parent / "blanker_format6", tmp_path)
