"""The commands, as a user types them, on the real recordings and on a binary label."""

from benchmarks.decoder_studies import grip_study, walk_study
from tests.models.comparison.planted import freezing_visit, study_of, write_study


def succeed(cli, *arguments):
    result = cli(*arguments)
    assert result.status == 0, result.stderr
    return result


def assert_replays(cli, recording, *options):
    succeed(cli, "compile", "--target", "cortex-m4")
    replay = succeed(cli, "hil", "--recording", recording, *options, "--json").json
    assert replay["outputs"] > 20 and replay["mismatches"] == 0


def test_grip_force_on_the_real_recording(cli, shared_data, tmp_path):
    trained = succeed(
        cli, "train", grip_study(shared_data, tmp_path), "--model", "xgboost", "--set", "trees=10"
    )
    assert all(word in trained.stdout for word in ("R2", "ECOG_RIGHT_5", "ECoG", "STN", "cross-validation"))
    succeed(cli, "compress")
    scores = succeed(cli, "evaluate", "--json").json
    sites = {row["site"]: row["channels"] for row in scores["training"]["channel_sites"]}
    assert sites == {"ECoG": 6, "STN": 3}
    assert abs(scores["test"]["mae"] - scores["test"]["float_mae"]) < 0.01
    assert_replays(cli, next((shared_data / "bids").rglob("*.vhdr")), "--stop", 4)


def test_stepping_phase_on_the_real_heel_strikes(cli, shared_data, tmp_path):
    trained = succeed(cli, "train", walk_study(shared_data, tmp_path), "--model", "hmm-mar")
    assert "Left stance false positive rate" in trained.stdout
    assert "MAE" not in trained.stdout
    succeed(cli, "compress")
    states = succeed(cli, "evaluate", "--json").json["test"]["states"]
    assert len(states) == 4 and all(0 <= state["detection_rate"] <= 1 for state in states.values())
    assert_replays(cli, shared_data / "walk" / "walk.csv", "--stop", 12)
    elsewhere = cli("evaluate", "--study", shared_data / "walk" / "study.toml")
    assert elsewhere.status == 2 and "no heel strikes" in elsewhere.stderr


def test_a_classifier_shows_its_auc(cli, tmp_path):
    succeed(cli, "train", write_study(tmp_path, study_of(freezing_visit, seconds=20)), "--model", "logistic")
    shown = succeed(cli, "evaluate").stdout
    assert "AUC" in shown and "Leave one recording out" in shown
