import shutil
from pathlib import Path

import pytest

from n2g_edge.model_file import load_model
from tests.training.studies import TINY, planted_study, write_study

SMALL = [part for key, value in TINY.items() for part in ("--set", f"{key}={value}")] + ["--steps", 10]


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "données 1", planted_study(seconds=20).visits)


def test_train_then_evaluate_and_compress_the_newest(cli, study):
    trained = cli("train", study, *SMALL, "--json").json
    assert Path(trained["path"]) == Path("n2g-out/planted.n2g")
    evaluated = cli("evaluate", "--json")
    assert "Using the newest model" in evaluated.stderr
    assert evaluated.json["validation"] == trained["validation"]
    assert {"mae", "mse", "kendall_tau", "beta_power_kendall_tau"} <= set(evaluated.json["test"])
    assert Path(cli("compress", "--json").json["path"]) == Path("n2g-out/planted-int8.n2g")
    assert "n2gnet (int8, integer) on planted (simulated data)" in cli("evaluate").stdout


def test_options_reach_the_model(cli, study):
    result = cli("train", study, "--model", "FExt+SE", "--set", "band=beta", "--schedule", "paper", *SMALL)
    assert result.status == 0
    model = load_model("n2g-out/planted-fext+se.n2g")
    assert (model.config["band"], model.config["taps"]) == ("beta", 17)
    assert model.provenance["training"]["schedule"] == "paper"
    assert model.config["powers"] == "linear"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "n2gnt"], "Did you mean 'n2gnet'"),
        (["--set", "hiden=4"], "Did you mean 'hidden'"),
        (["--set", "hidden"], "KEY=VALUE"),
        (["--set", "filters=5"], "filters must be even"),
        (["--set", "hidden=100000"], "less than or equal to 128"),
        (["--seed", "-1"], "out of range"),
        (["--steps", "0"], "out of range"),
        (["--model", "student", "--schedule", "paper"], "has no schedule 'paper'"),
        (["-o", "."], "is a folder"),
    ],
)
def test_bad_options_are_refused(cli, study, arguments, message):
    result = cli("train", study, *arguments)
    assert result.status == 2
    assert message in result.stderr
    assert not list(Path().rglob("*.n2g"))


def test_no_file_but_a_model_is_overwritten(cli, study):
    notes = Path("notes.txt")
    notes.write_text("mine")
    for path in (study, study.with_name("0.csv"), notes):
        before = path.read_bytes()
        assert cli("train", study, "-o", path).status == 2
        assert path.read_bytes() == before


def test_a_changed_or_moved_study_is_reported(cli, study):
    cli("train", study, *SMALL)
    write_study(study.parent, planted_study(seconds=21).visits)
    assert "have changed since" in cli("evaluate").stderr
    shutil.move(study.parent, "elsewhere")
    lost = cli("evaluate")
    assert lost.status == 2
    assert "--study" in lost.stderr
    assert cli("evaluate", "--study", "elsewhere/study.toml").status == 0


def test_stress_gives_flags_only_for_a_compressed_model(cli, study):
    cli("train", study, *SMALL)
    assert "stress" not in cli("evaluate", "--json").json
    assert {row["flagged_share"] for row in cli("evaluate", "--stress", "--json").json["stress"]} == {None}
    cli("compress")
    assert "Heartbeat on the first lead" in cli("evaluate", "--stress").stdout
