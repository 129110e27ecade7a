import os
import re
import subprocess

from helpers.commands import train

QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-sync"


def as_browser_sees(chromium, page, profile):
    flags = ["headless", "disable-component-update", *QUIET.split(), f"user-data-dir={profile}"]
    flags += ["no-sandbox"] * (os.geteuid() == 0)
    command = [chromium, *(f"--{flag}" for flag in flags), "--dump-dom", page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def test_the_report_shows_scores_and_confusions_and_names_as_text(lab, chromium, tmp_path):
    events = "dataset.events=T1:<script>document.write(6*7)</script>,T2:pié"
    run = train(tmp_path / "run", "model=csp_lda", *lab[:2], events, "preprocess.channels=F3,F4")
    page = as_browser_sees(chromium, run.path / "report.html", tmp_path / "profile")
    assert f"Accuracy <strong>{run.metrics['accuracy']:.1%}</strong>" in page
    cells = [int(count) for count in re.findall(r">(\d+)<br>", page)]
    assert cells == [count for row in run.metrics["confusion"] for count in row]
    assert "&lt;script&gt;" in page and "<script" not in page and "pié" in page
    assert "http://" not in page and "https://" not in page
