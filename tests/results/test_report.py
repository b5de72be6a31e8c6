"""The report, in a real browser."""

import json
import re
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import mi_omics as mio

HOSTILE = ["</script><svg onload=alert(1)>", "<img src=x onerror=alert(1)>", "<b>&amp;", "<!--<script>", "@script@"]
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (program := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=[*QUIET, "--no-first-run", "--disable-sync"])


@pytest.fixture
def opened(browser, tmp_path):
    """Write a report and open it. An error, a dialog or a request for anything else fails the test."""
    page, problems = browser.new_page(viewport={"width": 1300, "height": 1100}, offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: re.search("^blob:|report.html$", request.url) or problems.append(request.url))

    def open_report(result, **options):
        mio.write_report(result, tmp_path / "report.html", **options)
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert not problems


@pytest.fixture
def frame():
    """Two blocks that exclude each other, and noise."""
    rng = np.random.default_rng(0)
    side = rng.random((300, 1)) < 0.4
    values = np.hstack([side.repeat(4, 1), ~side.repeat(4, 1)]) ^ (rng.random((300, 8)) < 0.1)
    names = [*(f"{block}{k}" for block in "AB" for k in range(4)), *(f"noise{k}" for k in range(6))]
    return pd.DataFrame(np.hstack([values, rng.random((300, 6)) < 0.5]), columns=names)


def column(page, table, number):
    return page.locator(f"#{table} tbody td:nth-child({number})").all_text_contents()


def search(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def content(path):
    return json.loads(re.search('type="application/json">(.*?)</script>', path.read_text("utf-8"))[1])


def test_a_search_gives_the_partners_and_their_tables(opened, frame):
    network = mio.network(frame)
    page = opened(network)
    assert f"{(network.edges['qvalue'] <= 0.05).sum()} of {len(network.edges)} edges" in page.inner_text("#summary")
    search(page, "a1")
    assert column(page, "partners", 1) == mio.get.partners(network, "A1", None).index.tolist()
    page.click("#partners td:text-is('B2')")
    counts = pd.crosstab(~frame["A1"], ~frame["B2"]).to_numpy().ravel()
    assert page.locator("#pair td").all_text_contents() == counts.astype(str).tolist()
    search(page, "absent")
    assert "No edge" in page.inner_text("#node")
    assert "module" not in network.nodes


def test_a_click_selects_a_node_and_the_wheel_zooms(opened, frame):
    page = opened(mio.network(frame))
    box = page.locator("#network .point").first.bounding_box()
    page.mouse.move(box["x"] + 5, box["y"] + 5)
    name = page.locator("#network .hovertext").text_content()
    page.mouse.click(box["x"] + 5, box["y"] + 5)
    assert page.inner_text("#node h3") == name
    page.mouse.wheel(0, -300)
    page.wait_for_function("() => { const [a, b] = network.layout.xaxis.range; return b - a < 1.19 }")


def test_filters_sorting_and_modules(opened, frame):
    network = mio.network(frame)
    page = opened(network)
    page.select_option("#q", "0.05")
    page.select_option("#sign", label="exclusive")
    expected = network.edges.query("qvalue <= 0.05 and phi < 0")
    assert page.evaluate("network.data.filter(t => t.line).reduce((n, t) => n + t.x.length / 3, 0)") == len(expected)
    page.click("#edges th:has-text('n11') button")
    page.click("#edges th:has-text('n11') button")
    place = page.locator("#edges th").all_text_contents().index("n11") + 1
    assert list(map(int, column(page, "edges", place))) == sorted(expected["n11"], reverse=True)[:15]
    colours = "new Set(network.data.filter(t => t.marker && t.x.length).map(t => t.marker.color)).size"
    assert page.evaluate(colours) == 3
    page.uncheck("#colour")
    assert page.evaluate(colours) == 1
    page.click("#modules td:has-text('B1')")
    assert sorted(re.findall(r"\b[AB]\d", page.inner_text("#node"))) == ["B0", "B1", "B2", "B3"]


def test_names_stay_text(opened, frame):
    page = opened(mio.network(frame.iloc[:, :5].set_axis(HOSTILE, axis=1)))
    page.wait_for_selector("#network .annotation-text")
    assert set() < set(page.locator("#network .annotation-text").all_text_contents()) <= set(HOSTILE)
    for name in HOSTILE:
        search(page, name)
        assert page.text_content("#node h3") == name
        assert {name, *column(page, "partners", 1)} == set(HOSTILE)
    assert page.locator("img, b").count() == 0


def test_a_tree_has_tables_of_branches_and_of_samples(opened, frame):
    page = opened(mio.network(frame, tree="infer"))
    page.click("#edges tbody tr")
    assert [text.split()[0] for text in page.locator("#pair caption").all_text_contents()] == ["Branches", "Samples"]


def test_a_network_without_edges(opened, frame):
    assert "%: none." in opened(mio.network(frame.iloc[:, 8:], fdr=1e-9)).inner_text("#summary")


def test_a_million_edges_give_a_stated_subset_under_ten_megabytes(tmp_path):
    values = np.random.default_rng(0).random((64, 1450)) < 0.5
    network = mio.network(pd.DataFrame(values).add_prefix("long" * 450), top_k=None)
    network.write(tmp_path / "report.html")
    found = content(tmp_path / "report.html")
    assert found["totals"]["edges"] == len(network.edges) > 1_000_000
    assert len(found["edges"]["mi"]) > 1000
    assert (tmp_path / "report.html").stat().st_size < 10e6


def test_a_comparison_has_a_table_for_each_group_and_is_never_recomputed(opened, frame):
    frame.iloc[150:, 0] = frame.iloc[150:, 9].to_numpy()
    network = mio.compare(frame, np.repeat(["before", "after"], 150), reference="before")
    page = opened(network)
    assert "lost in after" in page.inner_text("#summary")
    page.click("#edges tbody tr")
    assert [text.split(";")[0] for text in page.locator("#pair caption").all_text_contents()] == ["after", "before"]
    drawn = mio.pl.heatmap(network, list(frame), show=False)
    assert set(np.abs(drawn.images[0].get_array().compressed())) == set(network.edges["mi"])
    plt.close(drawn.figure)


def saved(page, table):
    with page.expect_download() as download:
        page.click(f"#{table} button:text-is('Save as CSV')")
    return pd.read_csv(download.value.path())


def test_a_near_name_is_offered_and_opens_only_when_chosen(opened, frame):
    page = opened(mio.network(frame.rename(columns={"A0": "CD200", "A1": "CD22", "B0": "Lyz", "B1": "LYZ"})))
    search(page, "CD20")
    assert page.locator("#node h3").count() == 0
    assert page.locator("#near button").all_text_contents() == ["CD200", "CD22"]
    page.click("#near button:text-is('CD22')")
    assert page.inner_text("#node h3") == "CD22"
    search(page, "lyz")
    assert page.locator("#near button").all_text_contents() == ["Lyz", "LYZ"]
    search(page, "LYZ")
    assert page.inner_text("#node h3") == "LYZ"


def test_tables_are_saved_whole_under_the_filters_and_names_stay_text(opened, frame):
    network = mio.network(frame.rename(columns={"A0": '=1+1,"x"'}))
    page = opened(network)
    page.select_option("#q", "0.05")
    found, expected = saved(page, "edges"), network.edges.query("qvalue <= 0.05")
    assert found["source"].tolist() == expected["source"].str.replace("=", "'=").tolist()
    np.testing.assert_allclose(found[["mi", "n11", "pvalue"]], expected[["mi", "n11", "pvalue"]], rtol=1e-5)
    assert saved(page, "modules")["size"].tolist() == [4, 4]


@pytest.mark.parametrize("options", [{}, {"tree": "infer"}, {"clr": True, "replicates": np.arange(300) % 10}, None])
def test_every_column_is_explained(opened, frame, options):
    frame.iloc[150:, 0] = frame.iloc[150:, 9].to_numpy()
    page = opened(mio.compare(frame, np.arange(300) < 150) if options is None else mio.network(frame, **options))
    page.click("#edges tbody tr")
    assert page.locator("dt").all_text_contents() == page.locator("th button").all_text_contents() != []
    assert all(page.locator("dd").all_text_contents())


def test_modules_have_the_colours_of_the_picture_and_loose_ones_stand_apart(opened, frame):
    rng = np.random.default_rng(1)
    left, right = rng.random((2, 300)) < 0.3
    network = mio.network(frame.assign(left=left, middle=left | right, right=right), fdr=0.001)
    network.find_modules()
    page = opened(network)
    in_report = dict(page.evaluate("network.data.filter(t => t.marker).map(t => [t.name, t.marker.color])"))
    for names in (None, ["B0", "B1"]):
        legend = mio.pl.network(network, names, show=False).get_legend()
        keys = {patch.get_label(): to_hex(patch.get_facecolor()) for patch in legend.get_patches()}
        assert set() < {key for key in keys.items() if "module" in key[0]} <= set(in_report.items())
    assert column(page, "modules", 1) == ["0", "1"]
    assert [sorted(hubs.split(", ")) for hubs in column(page, "loose", 5)] == [["left", "middle", "right"]]


def test_variants_have_their_file_their_rsids_and_their_linkage(opened, data):
    network = mio.network(mio.read_vcf(data / "plink/LCT.vcf.gz", preset="linkage"), preset="linkage")
    page = opened(network)
    assert page.title() == "LCT.vcf.gz: mi_omics report"
    assert all(name.startswith("rs") for name in column(page, "edges", 1) + column(page, "modules", 5))
    search(page, "rs4988235")
    assert (page.inner_text("#node h3"), column(page, "partners", 1)[0]) == ("rs4988235", "rs182549")
    assert page.locator("#linkage .heatmaplayer image").count() == 1
    most = page.evaluate("Math.max(...data.linkage.z.map((row) => Math.max(...row)))")
    assert most == pytest.approx(network.edges["mi"].max(), abs=0.002)


def test_a_ranking_is_reported_by_its_evidence(opened, frame):
    ranking = mio.rank_features(frame.iloc[:, 1:].rename(columns={"A1": HOSTILE[0]}), frame["A0"].to_numpy())
    page = opened(ranking, name="<b>cohort")
    expected = ranking.sort_values("pvalue", kind="stable")["feature"].tolist()
    assert page.inner_text("h1") == "<b>cohort: mi_omics report"
    assert column(page, "ranking", 1) == saved(page, "ranking")["feature"].tolist() == expected
    assert page.locator("#evidence .point").count() == len(ranking)
    assert all(page.locator("dd").all_text_contents())
    page.fill("#filter", "NOISE")
    assert len(column(page, "ranking", 1)) == 6
