"""A finished run, on the console."""

from typing import Any

from neurostep.cli.common import print_table

_LEADS = {
    "alarm": "Warning",
    "caution": "Warning",
    "unchecked": "Not checked",
    "note": "Note",
    "passed": "Passed",
}


def print_scores(metrics: dict[str, Any]) -> None:
    from neurostep.report.pages import control, interval, number, percent

    simulated = ", simulated data" * metrics["simulated"]
    print(f"\n{metrics['model']} on {metrics['dataset']}{simulated}")
    print("Window: {:g} to {:g} s after the cue".format(*metrics["window"]))
    if metrics["accuracy"] is None:
        print("Not scored (evaluation=none).")
    else:
        controls = metrics["controls"]
        mean = [] if metrics["evaluation"] == "saved" else [("Mean", metrics)]
        rows = [
            (
                *(name, own["n_trials"], percent(own["accuracy"]), percent(own["chance"])),
                *(number(own["kappa"]), interval(own["interval"])),
                *(percent(own["controls"].get(key)) for key in controls),
            )
            for name, own in [*metrics["subjects"].items(), *mean]
        ]
        names = map(control, controls)
        print_table(
            [("Person", "Trials", "Accuracy", "Chance", "Kappa", "95% interval", *names), *rows]
        )
        if metrics["judged_by"] != "accuracy":
            print(f"The classes are uneven. Balanced accuracy: {metrics['balanced_accuracy']:.1%}")
        print(f"\n{metrics['verdict']}")
    for finding in metrics["findings"]:
        print(f"{_LEADS[finding['level']]}: {finding['text']}")
