import base64
import html
import json
import math
import os
import re
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import indexrule as ir
from indexrule.report.answer import Answer, OutputTable, Section
from indexrule.report.answers.ranking import ranking_section
from indexrule.report.plots.comparison import comparison_plot
from indexrule.report.plots.figures import NARROW, picture
from indexrule.report.render.page import to_html

AWKWARD = [
    "<b>bold</b>",
    r"$x$ or $\frac$",
    "=1+1",
    "[red]",
    "審査<と>承認",
    "{{ 7 * 7 }}",
    "a&amp;",
]
LONG = [f"Second review of the supporting documents, type {k}, {'x' * 60}" for k in range(193)]
POLICIES = {"Index rule": (7.5, 40, 220), "First come": (12, 35, 60), "Knowing sizes": (3, 12, 80)}


@pytest.fixture(scope="module")
def page():
    indices = ir.Indices([math.inf, *np.linspace(3, -1, 199)], AWKWARD + LONG)
    rows = [(name, *times) for name, times in POLICIES.items()]
    comparison = OutputTable(
        "Policies", ["policy", "mean", "95th percentile", "99th percentile"], rows
    )
    sections = [ranking_section(indices), Section(comparison, comparison_plot(POLICIES))]
    answer = Answer(
        "Which <i>step</i>?", "Serve <b>bold</b>.", sections, ["<u>One</u> server."], {}
    )
    with warnings.catch_warnings(action="error"):  # a missing glyph, or a layout that collapsed
        return to_html(answer)


def drawings(text):
    return [base64.b64decode(x).decode() for x in re.findall(r'svg\+xml;base64,([^"]+)', text)]


def settings():
    """Return Matplotlib's settings, but for the backend: asking for that would load pyplot."""
    return {name: matplotlib.rcParams[name] for name in matplotlib.rcParams if name != "backend"}


def test_advice_comes_first_and_assumptions_last(page):
    places = [page.index(text) for text in ("Serve ", "<h2>Ranking", "<h2>Policies", " server.")]
    assert places == sorted(places)


def test_the_page_needs_nothing_outside_it(page):
    addresses = re.findall(r'(?:src|srcset|href)="(.{5})', page)
    assert addresses == ["data:"] * 4
    assert not re.search(r"<script|<link|@import|url\(|https?:", page)


def test_labels_stay_text_in_the_drawings(page):
    for drawing in drawings(page)[:2]:
        texts = [x.text for x in ElementTree.fromstring(drawing).iterfind(".//{*}text")]
        assert texts == ["5. 審査<と>承認"]  # the font has the rest, which become outlines
        assert r"$x$ or $\frac$" in drawing


def test_drawing_is_repeatable_and_leaves_matplotlib_alone():
    before, had_pyplot = settings(), "matplotlib.pyplot" in sys.modules
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(picture, [comparison_plot(POLICIES)] * 2, [NARROW] * 2)
    assert one == other
    assert settings() == before
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot


def test_a_very_long_table_says_what_it_left_out():
    table = OutputTable.from_columns("Ranking", {"rank": range(5000)})
    page = to_html(Answer("", "", [Section(table)], [], {}))
    assert page.count("<td") == 1000
    assert "4,000 more rows are left out; <code>--csv</code>" in page


def test_the_comparison_puts_each_time_on_its_policys_row():
    ax = Figure().add_subplot()
    comparison_plot(POLICIES, recommended="Index rule", unit="hours", bounds=["Knowing sizes"])(ax)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert [x for x in labels if "cannot be run" in x] == ["Knowing sizes\n(cannot be run)"]
    names = [label.splitlines()[0] for label in labels]
    lines = [line.get_xydata() for line in ax.lines if len(line.get_xdata()) == 3]
    assert {names[int(points[0, 1])]: tuple(points[:, 0]) for points in lines} == POLICIES
    assert ax.get_title() == "Least mean time in system: Index rule"
    assert ax.get_xlabel() == "time in system (hours, log scale)"


@pytest.mark.parametrize("times", [(0, 0, 0), (1e-9, 1, 1e9), (1, 2, math.inf)])
def test_the_comparison_draws_extreme_times(times):
    with warnings.catch_warnings(action="error"):
        assert picture(comparison_plot({"$a$": times}), NARROW).title.endswith("$a$")


# A frame, because headless Chromium will not make its window as narrow as a phone.
PROBE = """<!doctype html><meta charset="utf-8"><pre id="found"></pre>
<iframe style="width: 360px; border: 0" srcdoc="PAGE"></iframe>
<iframe style="width: 1200px; border: 0" srcdoc="PAGE"></iframe>
<script>
onload = () => found.textContent = JSON.stringify([frames[0], frames[1]].map(({document}) => {
  const all = selector => [...document.querySelectorAll(selector)];
  all("details").forEach(part => part.open = true);
  return {
    overflow: all("html, .scroll").map(part => part.scrollWidth - part.clientWidth),
    zoom: all("img").map(image => image.width / image.naturalWidth),
    labels: all("section:first-of-type td:nth-child(2)").map(cell => cell.textContent),
    injected: all("b, i, u").length,
  };
}));
</script>"""


def test_in_a_browser_the_page_fits_a_phone_and_a_desk(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not on PATH")
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE.replace("PAGE", html.escape(page)), encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--hide-scrollbars"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'new'}", "--dump-dom", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()
    phone, desk = json.loads(html.unescape(re.search(r'"found">(.*?)</pre>', dom)[1]))
    for view in (phone, desk):
        assert view["overflow"] == [0] * 4
        assert view["zoom"] == pytest.approx([1, 1], abs=0.2)  # so that their text can be read
        assert view["labels"] == AWKWARD + LONG
        assert view["injected"] == 0
