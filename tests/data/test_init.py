import tomllib

import numpy as np
import pytest

from n2g_edge.data.study.simulate import write_simulated_study
from n2g_edge.data.study.study import load_study
from tests.data.devices import signal, write_percept_stream
from tests.data.helpers import write_csv


@pytest.fixture(scope="module")
def participant(tmp_path_factory):
    return write_simulated_study(tmp_path_factory.mktemp("données brutes"), duration_s=25)


def test_a_draft_pairs_force_files_by_name_and_loads_like_the_original(cli, participant):
    forces, leads = sorted(participant.parent.glob("*force.csv")), sorted(participant.parent.glob("*lfp.csv"))
    result = cli("init", *reversed(forces), *leads, "--name", 'p"01', "--json").json
    draft = load_study(result["path"])
    assert draft.name == 'p"01' and ["force_offset" in step for step in result["to_do"]] == [True]
    np.testing.assert_array_equal(draft.test.label, load_study(participant).test.label)


def test_a_lone_recording_is_cut_in_three(cli, tmp_path):
    np.savez(tmp_path / "walk.npz", lfp=signal(2500), speed=np.arange(2500) % 7, pace=np.arange(2500) % 9)
    assert cli("init", "walk.npz", "--label", "speed", "--sample-rate", 250, "-o", "study.toml").status == 0
    assert [visit.lfp.duration_s for visit in load_study("study.toml").visits] == [6, 2, 2]


def test_what_is_still_missing_is_listed(cli, tmp_path):
    files = [write_percept_stream(tmp_path / f"report{number}.json", signal(500)) for number in (1, 2)]
    result = cli("init", *files)
    assert "Add 'force' or 'label' to visit 1, 2" in result.stdout
    assert "third visit" in result.stdout
    visits = tomllib.loads((tmp_path / "n2g-out" / "study.toml").read_text())["visit"]
    assert visits[1] == {"lfp": "../report2.json", "channels": ["ONE_THREE_LEFT", "ZERO_TWO_RIGHT"]}


def test_an_existing_study_is_never_overwritten(cli, tmp_path):
    (tmp_path / "study.toml").write_text("# edited")
    result = cli("init", write_csv(tmp_path / "a.csv", 250, lfp=signal(500)[:, 0]), "-o", "study.toml")
    assert (result.status, (tmp_path / "study.toml").read_text()) == (2, "# edited")
