import base64
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantloop import Trace
from plantloop.harness import Outcome, Result, reports
from plantloop.harness.engine.thinning import extremes
from support import cli, heater_scenario

pytestmark = pytest.mark.usefixtures("here")
HOSTILE = '</script><img src=x onerror="document.title=1"> | *a* [b](c) %{y} & \x1b[31m'
SCENARIO = """
signals: {target: {steps: [[0, 30], [100, 40]]}}
faults: [{signal: temperature, noise: 0.2}]
requirements: [{name: not too hot, signal: temperature, max: 40.5}]
baseline: {temperature: 0.5}
cases:
  calm: {controllers: [&pi {type: pid, measure: temperature, setpoint: target, drive: power, k: 10, ti: 50}]}
  wild: {controllers: [{<<: *pi, ti: 8}]}
"""


def hostile_results():
    trace = Trace(["time", HOSTILE], [[0, 1], [1, 2]], {HOSTILE: HOSTILE})
    outcome = Outcome(HOSTILE, False, HOSTILE, HOSTILE, 1, 2, 1, -1)
    return [
        Result(scenario="a<b>.yaml", case="x", trace=trace, requirements=[outcome], warnings=[HOSTILE]),
        Result(scenario="a<b>.yaml", case="y", error=HOSTILE),
        Result(scenario="c.yaml", case=None, trace=trace),
    ]


def spiky_result():
    times = np.arange(1_000_001) / 1000
    signals = np.sin(times[:, None] * np.arange(1, 11) / 20)
    signals[777_777, 0], signals[123, 0] = 50, -40
    return Result(
        scenario="long.yaml",
        case=None,
        trace=Trace(["time", *"abcdefghij"], np.column_stack((times, signals))),
    )


def test_junit_counts_each_kind_and_users_text_stays_text_everywhere():
    reports.write_all(hostile_results(), Path("out"))
    root = ElementTree.parse("out/junit.xml").getroot()
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert root.find(".//error").text == HOSTILE.replace("\x1b", "?")
    summary = Path("out/summary.md").read_text()
    assert summary.startswith("## Plantloop ERROR: 1 passed, 1 failed, 1 could not run to the end")
    assert not re.search(r"(?<!\\)[<\[]|\x1b", summary)
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in summary.split("\n\n")[2].splitlines()} == {5}
    assert "<img src=x" not in Path("out/report.html").read_text()


def test_a_file_that_cannot_be_loaded_replaces_an_older_green_report():
    assert cli("run", heater_scenario("cases: {a: {}}"), "--out", "out").returncode == 0
    assert cli("run", heater_scenario("sampel: 1"), "--out", "out").returncode == 2
    assert ElementTree.parse("out/junit.xml").getroot().get("errors") == "1"
    assert json.loads(Path("out/heater.a/result.json").read_text())["verdict"] == "error"


@given(st.integers(0, 10**6), st.integers(2, 5000), st.integers(4, 300))
def test_thinning_keeps_both_ends_and_both_extremes(seed, count, most):
    values = np.random.default_rng(seed).standard_cauchy(count)
    rows = extremes(values, most)
    assert {0, count - 1, values.argmin(), values.argmax()} <= set(rows)
    assert len(rows) <= most + 4


def test_a_million_samples_make_a_small_page_that_keeps_their_spikes():
    page = reports.page.render([spiky_result()])
    data = re.search(r'id="plots" type="application/json">(.*?)</script>', page)[1]
    values = np.frombuffer(base64.b64decode(json.loads(data)[0]["panels"][0]["lines"][0]["y"]))
    assert (values.min(), values.max()) == (-40, 50)
    assert len(data) < 2e6


@pytest.fixture
def browse():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True, viewport={"width": 1100, "height": 1600}).new_page()
        complaints = []
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:")) or complaints.append(request.url),
        )

        def opened(path):
            page.goto(Path(path).absolute().as_uri())
            page.wait_for_selector(".plot .main-svg")
            return page

        yield opened
        assert complaints == []
        browser.close()


def of(page, signal, expression):
    return page.eval_on_selector(f'.plot[data-signal="{signal}"]', f"plot => {expression}")


@pytest.mark.browser
def test_the_report_shows_verdicts_then_a_table_then_linked_plots(browse):
    cli("accept", heater_scenario(SCENARIO), "--case", "calm")
    assert cli("run", "heater.yaml", "--out", "out").returncode == 1
    page = browse("out/report.html")
    assert page.inner_text("h1") == "FAIL: 1 passed, 1 failed"
    assert "above its max of 40.5 degC" in page.inner_text(".problem")
    tops = [page.locator(part).first.bounding_box()["y"] for part in (".verdicts", "table", ".plot")]
    assert tops == sorted(tops)
    assert page.locator("h3").all_inner_texts()[:2] == [
        "temperature (degC)",
        "temperature, less its baseline (degC)",
    ]
    kinds = {"signal", "setpoint", "limit", "tube", "faulted", "violation", "worst"}
    assert set(of(page, "temperature", "plot.data.map(line => line.meta)")) == kinds

    box = page.locator(".plot .nsewdrag").first.bounding_box()
    left, middle = box["x"], box["y"] + box["height"] / 2
    page.mouse.move(left + box["width"] / 4, middle)
    page.mouse.down()
    page.mouse.move(left + box["width"] / 2, middle, steps=5)
    page.mouse.up()
    page.wait_for_function("document.querySelectorAll('.plot')[1].layout.xaxis.range[0] > 0")
    assert of(page, "power", "plot.layout.xaxis.range") == pytest.approx([50, 100], abs=1)
    page.wait_for_timeout(500)
    page.mouse.dblclick(left + 50, middle, delay=30)
    page.wait_for_function("document.querySelectorAll('.plot')[1].layout.xaxis.range[1] == 200")
    page.get_by_role("button", name="wild").click()
    assert of(page, "power", "plot.data.map(line => line.visible)") == [True, False]


@pytest.mark.browser
def test_the_browser_runs_none_of_the_users_text(browse):
    reports.write_all(hostile_results(), Path("out"))
    page = browse("out/report.html")
    page.locator(".plot .nsewdrag").first.hover(position={"x": 2, "y": 50}, force=True)
    assert HOSTILE[:20] in page.locator(".hoverlayer .legendtext").first.text_content()
    assert page.title().startswith("Plantloop")
    assert page.locator("img").count() == 0
    assert HOSTILE[:40] in page.inner_text("h3")


@pytest.mark.browser
def test_the_browser_draws_the_spikes_in_a_million_samples(browse):
    Path("report.html").write_text(reports.page.render([spiky_result()]))
    low, high = of(browse("report.html"), "a", "plot.layout.yaxis.range")
    assert low < -40 < 50 < high


@pytest.mark.browser
def test_the_report_draws_a_loop_and_a_sweep_each_margin_against_each_key(browse):
    heater_scenario("""
        controllers: [{type: pid, measure: temperature, setpoint: 30, drive: power, k: 40, ti: 30}]
        requirements: [{loop: power, phase_margin: 45}, {always: temperature < 31}]
        sweep: {grid: {"controllers[0].k": [40, 60], plant.parameters.mass: [1, 2]}}""")
    cli("run", "heater.yaml", "--out", "one")
    cli("sweep", "heater.yaml", "--out", "many")
    page = browse("one/report.html")
    assert page.locator("h3").all_inner_texts()[-3:] == [
        "Bode: gain of the loop",
        "Bode: phase of the loop",
        "Nyquist",
    ]
    assert page.locator(".chart .scatterlayer .js-line").count() >= 3
    keys = browse("many/report.html").locator(".chart .xtitle").all_text_contents()
    assert keys[:4] == ["controllers[0].k", "plant.parameters.mass"] * 2
