import numpy as np
import pytest
from scipy import ndimage

from n2g_edge import compress_model, load_study, train_model
from n2g_edge.evaluation.bands import band_importance, predict_integer_raw, variation_ratio
from n2g_edge.evaluation.predict import predict_raw

SMALL = {"filters": 8, "taps": 32, "squeeze": 4, "hidden": 8, "layers": 1, "slices": 12}


def planted_study(folder, frequency_hz):
    """White noise, and one rhythm whose strength is the label."""
    rng = np.random.default_rng(0)
    time = np.arange(250 * 180) / 250
    label = ndimage.gaussian_filter1d(np.repeat(rng.random(60), 750), 100)
    lfp = rng.normal(0, 2, (len(time), 2)) + (4 * label * np.sin(2 * np.pi * frequency_hz * time))[:, None]
    header = "time_s,left_uv,right_uv,speed"
    np.savetxt(folder / "all.csv", np.c_[time, lfp, label], "%.4f", ",", header=header, comments="")
    spans = ((0, 100), (100, 140), (140, 180))
    visits = "".join(
        f'[[visit]]\nlfp = "all.csv"\nlabel = "speed"\nstart = {a}\nstop = {b}\n' for a, b in spans
    )
    (folder / "study.toml").write_text(f'name = "planted"\n{visits}')
    return folder / "study.toml"


@pytest.mark.parametrize(("frequency_hz", "band"), [(10.5, "alpha"), (16.5, "low beta"), (52, "low gamma")])
def test_the_planted_band_is_named_for_n2gnet_and_its_student(tmp_path, frequency_hz, band):
    study = planted_study(tmp_path, frequency_hz)
    trained = train_model(study, tmp_path / "float.n2g", options=SMALL, steps=150)
    student = compress_model(trained.path, tmp_path / "student.n2g", recipe="implant", steps=150)
    for model in (trained.model, student.model):
        added = band_importance(model, load_study(study).validation)
        assert added.pop(band) > 0.1 and max(map(abs, added.values())) < 0.02, added


@pytest.mark.parametrize(("frequency_hz", "band"), [(16.5, "low beta"), (52, "low gamma")])
def test_the_variation_ratio_finds_it_with_the_papers_features(tmp_path, frequency_hz, band):
    study = planted_study(tmp_path, frequency_hz)
    trained = train_model(study, tmp_path / "float.n2g", options=SMALL | {"powers": "linear"}, steps=150)
    model = compress_model(trained.path, tmp_path / "int8.n2g").model
    for predict in (predict_raw, predict_integer_raw):
        shares = variation_ratio(model, load_study(study).training, predict)
        assert sum(shares.values()) == pytest.approx(1)
        assert shares[band] > 0.5, shares
