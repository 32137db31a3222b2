"""One real report, from training to the browser."""

import csv
import shutil
from xml.etree import ElementTree

import pytest

from n2g_edge import InputError, compile_model, compress_model, evaluate_model, train_model, write_report
from n2g_edge.data.study.simulate import write_simulated_study
from n2g_edge.report.output import write_page
from n2g_edge.report.page import render_page
from tests.report.entries import entry

TINY = {"filters": 4, "taps": 16, "hidden": 4, "layers": 1, "slices": 12}
NAME = "=1+1 <script>alert($x$)</script>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("café report")


@pytest.fixture(scope="module")
def models(folder):
    study = write_simulated_study(folder, duration_s=45)
    study.write_text(study.read_text().replace('"demo"', f'"{NAME}"'))
    small = train_model(study, folder / "small.n2g", options=TINY, steps=40).path
    large = train_model(study, folder / "large.n2g", options=TINY | {"hidden": 24}, steps=40).path
    return [
        small,
        *(compress_model(path, path.with_stem(f"{path.stem}-int8")).path for path in (small, large)),
    ]


@pytest.fixture(scope="module")
def report(folder, models):
    return write_report(models, folder / "report.html", target="implant", replay_seconds=3)


def table(report, name):
    with (report.path.parent / "report-files" / f"{name}.csv").open(
        encoding="utf-8-sig", newline=""
    ) as stream:
        return list(csv.DictReader(stream))


def test_sizes_are_the_builds_and_errors_the_integer_models(report, models, folder):
    built, scores = compile_model(models[1], folder / "build", target="implant"), evaluate_model(models[1])
    chosen = next(row for row in table(report, "models") if row["Status"] == "chosen")
    assert report.passed
    assert report.best == {"implant": chosen["Model"]} == {"implant": "n2gnet (int8) small-int8"}
    assert (int(chosen["Flash (B)"]), int(chosen["RAM (B)"])) == (built.flash_bytes, built.ram_bytes)
    assert float(chosen["Test MAE"]) == pytest.approx(scores.test.mae, abs=1e-7)
    assert scores.test.mae != pytest.approx(scores.test.float_mae, abs=1e-7)


def test_a_model_over_budget_is_still_measured_and_replayed(report):
    large = next(row for row in table(report, "models") if "large" in row["Model"])
    assert large["Status"].startswith("over budget") and float(large["Estimated power (µW)"]) > 100
    assert [row["Mismatches"] for row in table(report, "replays")] == ["0"] * 4


def test_operators_have_costs_and_quantization_errors(report):
    operators = {row["Kind"]: row for row in table(report, "operators-1")}
    assert float(operators["lstm"]["Instructions"]) > int(operators["lstm"]["MACs"]) / 2 > 0
    assert 0 < float(operators["lstm"]["Quantization error"]) < 0.1


def test_the_page_holds_stress_chance_and_the_whole_chips_power(report):
    stressed = {row["Disturbance"]: row for row in table(report, "stress-1")}
    assert (stressed["None"]["Flagged"], stressed["The first lead gives only white noise"]["Flagged"]) == (
        "0",
        "1",
    )
    assert all(0 < float(row["p against chance"]) <= 1 for row in table(report, "scores"))
    typical, worst = table(report, "power")[:2]
    assert float(typical["Compute (µW)"]) < float(typical["Total (µW)"]) < float(worst["Total (µW)"])


def test_a_study_name_is_no_formula_in_a_csv(report):
    assert {row["Study"] for row in table(report, "scores")} == {f"'{NAME}"}


def test_every_figure_is_well_formed_and_carries_its_caveats(report):
    figures = (report.path.parent / "report-files").glob("*.svg")
    texts = {path.stem: " ".join(ElementTree.parse(path).getroot().itertext()) for path in figures}
    assert all("Simulated data" in text for text in texts.values())
    assert all("Cycles estimated" in texts[f"pareto-1-{cost}"] for cost in ("cycles", "power"))
    assert all(word in texts["pareto-1-flash"] for word in ("budget", "beta power", "n2gnet (float)"))
    assert NAME in texts["trace-1"] and {"band-importance", "variation"} <= set(texts)


def test_no_path_or_recording_name_reaches_the_page(report, folder):
    page = report.path.read_text()
    assert "visit1_lfp" not in page and folder.name not in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_in_a_browser_at_laptop_and_phone_width(report):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for width in (1366, 375):
            page, events, requests = browser.new_page(viewport={"width": width, "height": 740}), [], []
            for kind in ("console", "pageerror", "dialog"):
                page.on(kind, lambda event, events=events: events.append(event))
            page.on("request", lambda request, requests=requests: requests.append(request.url))
            page.goto(report.path.as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
            assert (events, requests) == ([], [report.path.as_uri()])
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator("script").count() == 0
            assert page.locator("h1").inner_text().startswith(NAME)
            assert page.locator(".answer h2").bounding_box()["y"] < 300
            ids = page.evaluate("[...document.querySelectorAll('[id]')].map(node => node.id)")
            assert len(ids) == len(set(ids))
        with page.expect_download() as saved:
            page.get_by_text("Save as CSV").first.click()
        assert (
            saved.value.path().read_bytes() == (report.path.parent / "report-files/models.csv").read_bytes()
        )


def test_a_float_model_alone_is_shown_with_int8(cli, models):
    result = cli("report", models[0], "--replay-seconds", "1", "--real", "--json")
    assert result.status == 0 and result.json["best"] == {"cortex-m7": "n2gnet (int8)"}
    assert [(row["model"], row["simulated"]) for row in result.json["results"]] == [
        ("n2gnet (float)", False),
        ("n2gnet (int8)", False),
    ]


def test_users_files_are_not_overwritten(models, tmp_path):
    with pytest.raises(InputError, match="one of the inputs"):
        write_report(models, models[0])
    (tmp_path / "page-files").mkdir()
    (tmp_path / "page-files" / "models.csv").write_text("mine")
    with pytest.raises(InputError, match="not a report's folder"):
        write_report(models, tmp_path / "page.html")


def test_a_rewrite_removes_only_its_own_stale_files(tmp_path):
    path, files = tmp_path / "page.html", tmp_path / "page-files"
    write_page(render_page([entry("m", 0.1, 0.1), entry("m", 0.2, 0.2, study="p2")]), path)
    assert (files / "cohort.csv").exists()
    (files / "notes.csv").write_text("mine")
    write_page(render_page([entry("m", 0.1, 0.1)]), path)
    assert not (files / "cohort.csv").exists() and (files / "notes.csv").exists()
