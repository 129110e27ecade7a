"""The report of a training run."""

from typing import Any

from neurostep.report.pages import render

_TESTED_ON = {
    "runs": "each run in turn, by a decoder trained on the other runs",
    "chronological": "the later trials, by a decoder trained on the earlier ones",
    "people": "people whom the decoder had never seen",
}


def render_run(metrics: dict[str, Any]) -> str:
    return render("run.html", run=metrics, tested_on=_TESTED_ON.get(metrics["evaluation"]))
