import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from n2g_edge.data.study.simulate import write_simulated_study
from n2g_edge.data.study.study import load_study
from tests.models.imported.networks import SAMPLES

BAND = (8, 100)


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return load_study(write_simulated_study(tmp_path_factory.mktemp("study"), duration_s=30))


def windows_of(samples, rate_hz=422, length=SAMPLES, step=42):
    """Every whole window, as the contract of `import` defines them."""
    filtered = signal.sosfilt(signal.butter(4, BAND, "bandpass", fs=rate_hz, output="sos"), samples, axis=0)
    return sliding_window_view(filtered, length, axis=0)[-length % step :: step].astype(np.float32)


@pytest.fixture(scope="session")
def windows(study):
    return windows_of(study.training_runs()[0])[::4].copy()
