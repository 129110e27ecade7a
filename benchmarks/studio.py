"""A simulated visit in Chromium: the error of its markers, and the manual's pictures.

python benchmarks/studio.py PICTURES_FOLDER
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pylsl
from playwright.sync_api import Page, expect

from neurostep.data.formats.reading import read_recording

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers.studio import browser, choose_protocol, play, press, studio

RATE = 250
# The browser's own report of when each cue's words were presented, on the wall clock.
OBSERVER = """
window.presented = [];
new PerformanceObserver((list) => {
  for (const own of list.getEntries()) presented.push(performance.timeOrigin + own.renderTime);
}).observe({ type: "element" });
new MutationObserver(() => {
  const words = document.getElementById("words");
  if (!words.textContent.startsWith("Imagine") || words.firstElementChild) return;
  const timed = document.createElement("div");
  timed.setAttribute("elementtiming", "cue");
  timed.append(words.textContent);
  words.replaceChildren(timed);
}).observe(document.getElementById("words"), { childList: true });
"""


def marker_error(page: Page, url: str, folder: Path) -> None:
    """A counter goes out over LSL, so that each recorded sample's true time is known."""
    info = pylsl.StreamInfo("counter", "EEG", 2, RATE, "float32", "")
    outlet, start, sent = pylsl.StreamOutlet(info), pylsl.local_clock(), 0
    wall = time.time() - pylsl.local_clock() + start

    def is_over(check: bool) -> bool:
        nonlocal sent
        while sent < (pylsl.local_clock() - start) * RATE:
            outlet.push_sample(
                [sent, np.random.default_rng(sent).normal(0, 10)], start + sent / RATE
            )
            sent += 1
        return check

    page.goto(url + "/#patient")
    page.reload()
    page.get_by_label("Patient code").fill("timing")
    page.get_by_label("Source of the signal").select_option(label="Another, typed below")
    page.get_by_label("Address").fill("lsl:counter")
    page.locator("#connect [name=unit]").select_option("uV")
    press(page, "Begin the visit")
    while not is_over(page.locator("#signal").is_visible()):
        page.wait_for_timeout(20)
    choose_protocol(page, "timing")
    page.evaluate(OBSERVER)
    play(page, lambda: is_over(page.locator("#train").is_visible()))
    recording = read_recording(*folder.glob("bids/sub-timing/*/eeg/*.vhdr"))
    samples = [round(own.onset * RATE) for own in recording.events if own.label.endswith("_leg")]
    errors = 1000 * (wall + recording.signal[0, samples].astype(float) / RATE) - np.array(
        page.evaluate("presented")
    )
    low, median, high = np.percentile(errors, [0, 50, 100])
    print(
        f"Marker minus presentation, {len(errors)} cues: median {median:.1f} ms, {low:.1f} to "
        f"{high:.1f}"
    )


def visit(page: Page, url: str, pictures: Path) -> None:
    def picture(name: str) -> None:
        page.screenshot(path=pictures / f"{name}.png")

    def is_moved() -> bool:
        is_cued = "Imagine" in page.locator("#words").inner_text()
        return is_cued and float(page.locator("#figure").get_attribute("data-amount") or 0) > 0.8

    start = time.monotonic()
    page.goto(url)
    page.get_by_label("Patient code").fill("P07")
    picture("patient")
    press(page, "Begin the visit")
    page.wait_for_timeout(5000)
    picture("signal")
    press(page, "Next: record")
    picture("record")
    press(page, "Go to the cues")
    expect(page.locator("#play")).to_be_visible()
    play(page, is_moved)
    picture("cue")
    page.keyboard.press("Escape")
    expect(page.locator("#play")).to_be_visible()
    picture("stopped")
    play(page, page.locator("#train").is_visible)
    page.locator("#learn-button").click()
    expect(page.locator("#sentence")).to_be_visible()
    print(f"From an empty page to a verdict: {time.monotonic() - start:.0f} s")
    picture("train")
    press(page, "Next: feedback")
    page.locator("#practise [name=trials]").fill("4")
    press(page, "Go to the feedback")
    play(page, page.locator("#tally").is_visible)
    picture("feedback")
    press(page, "Clean a file")
    expect(page.locator("#choose option").nth(1)).to_be_attached()
    page.locator("#choose [name=own]").select_option(index=1)
    press(page, "Show its components")
    expect(page.locator("#review")).to_be_visible()
    page.locator("#reviewed").evaluate("own => scrollTo(0, own.offsetTop - 100)")
    picture("clean")


TIMING = {
    "title": "Timing",
    "classes": ["left_leg", "right_leg"],
    "trials": 30,
    "trial": [
        {"name": "imagery", "seconds": 1, "show": "movement", "labelled": True},
        {"name": "rest", "seconds": 0.31},
    ],
}

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        studio(Path(scratch), timing=json.dumps(TIMING)) as server,
        browser(shutil.which("chromium")) as context,
    ):
        tab = context.new_page()
        tab.add_init_script("addEventListener('load', () => folder.hidden = true)")
        visit(tab, server.url, Path(sys.argv[1]))
        marker_error(tab, server.url, Path(scratch))
