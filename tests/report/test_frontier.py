from pathlib import Path

import pytest

from n2g_edge import InputError, compile_model, compress_model, evaluate_model, train_model, write_report
from n2g_edge.report.frontier import frontier_points
from n2g_edge.sweep.job import run_job
from n2g_edge.sweep.worker import Workers
from tests.report.entries import entry
from tests.training.studies import planted_study, write_study


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frontier")
    study = write_study(folder, planted_study(seconds=15, rate=422).visits)
    return train_model(study, folder / "p.n2g", options={"slices": 8, "hidden": 20}, steps=20).path


def test_every_size_is_built_replayed_kept_and_resumed(cli, model, monkeypatch):
    # The sweep's tests cover worker processes, each of which spends seconds on imports.
    monkeypatch.setattr(Workers, "run", lambda self, job: run_job(job))
    command = "report", model, "--frontier", "--steps", 3, "--replay-seconds", 1, "--jobs", 1, "--json"
    result = cli(*command).json
    points, page = result["frontier"], Path(result["path"]).read_text()
    assert result["passed"] and len({point["flash_bytes"] for point in points}) >= 10
    assert points[0]["flash_bytes"] <= 3072 and points[-1]["recipe"] == "int8"
    assert all(Path(point["model"]).name in page and point["cycles"] > 0 for point in points)
    built, scores = compile_model(points[0]["model"], target="cortex-m7"), evaluate_model(points[0]["model"])
    assert (built.flash_bytes, built.ram_bytes) == (points[0]["flash_bytes"], points[0]["ram_bytes"])
    assert (scores.validation.mae, scores.test.mae) == (points[0]["validation_mae"], points[0]["test_mae"])
    monkeypatch.setattr(Workers, "run", None)
    assert cli(*command).json == result


def test_the_frontier_is_chosen_on_validation_alone():
    entries = [
        entry("a", 0.2, 0.2, flash=1000),
        entry("lucky", 0.3, 0.01, flash=2000),
        entry("c", 0.1, 0.9, flash=3000),
    ]
    entries.append(entry("wrong", 0.01, 0.01, flash=1500, failures=["differs"]))
    assert [point.entry.variant for point in frontier_points(entries) if point.on_frontier] == ["a", "c"]


def test_it_takes_one_float_network(model, tmp_path):
    smaller = compress_model(model, tmp_path / "int8.n2g").path
    for models, options, message in (
        (smaller, {"frontier": True}, "starts from a float network"),
        ([model, smaller], {"frontier": True}, "one float model"),
        (model, {"jobs": 2}, "apply to --frontier"),
    ):
        with pytest.raises(InputError, match=message):
            write_report(models, tmp_path / "page.html", **options)
