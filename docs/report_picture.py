"""Draws report.svg, the README's picture of a report. It needs Chromium, Poppler and the `browser` extra."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

MODEL = """model Heater input Real power(unit="W"); output Real temperature(unit="degC", start=20, fixed=true);
equation 250*der(temperature) = power - 5*(temperature - 20); end Heater;"""
SCENARIO = """
plant: {modelica: Heater.mo}
sample: 2
duration: 8 min
signals: {target: {steps: [[0, 40], [4 min, 55]]}}
requirements:
  - {name: never too hot, signal: temperature, max: 57}
  - {name: settles, signal: temperature, settling_time: 3 min}
baseline: {temperature: 1}
cases:
  gentle: {controllers: [&pi {type: pid, measure: temperature, setpoint: target, drive: power, k: 8, ti: 50}]}
  eager: {controllers: [{<<: *pi, k: 12, ti: 12}], baseline: null}
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary, sync_playwright() as playwright:
        folder = Path(temporary)
        (folder / "Heater.mo").write_text(MODEL)
        (folder / "heater.yaml").write_text(SCENARIO)
        for arguments in (["accept", "--case", "gentle"], ["run", "--out", "."]):
            subprocess.run(["plantloop", *arguments, "heater.yaml"], cwd=folder, check=False)
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": 960, "height": 1200}
        )
        page.goto((folder / "report.html").as_uri())
        page.wait_for_timeout(2000)
        height = page.get_by_text("less its baseline").first.bounding_box()["y"]  # the end of the first plot
        page.add_style_tag(content="html { background: #fff } .note, footer { display: none }")
        page.emulate_media(media="screen")
        page.pdf(
            path=folder / "report.pdf",
            width="960px",
            height=f"{height}px",
            print_background=True,
            page_ranges="1",
        )
        subprocess.run(
            ["pdftocairo", "-svg", folder / "report.pdf", Path(__file__).with_name("report.svg")], check=True
        )


if __name__ == "__main__":
    main()
