"""Figures of what the decoders in figures.json use, averaged where there are several."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from neurostep.report.averages import mean_and_spread, mean_by_name, stack
from neurostep.report.drawing import WIDTH, Drawing, bars, drawing, head_maps, legend, line_style

Decoders = list[dict[str, Any]]


def _patterns(decoders: Decoders, classes: list[str]) -> Drawing:
    values, channels = stack(decoders, "patterns", "channels", 1)
    is_one = len(decoders) == 1
    mean = mean_and_spread(values if is_one else np.abs(values))[0]  # a pattern's sign is arbitrary
    caption = (
        f"{decoders[0]['pattern_kind']} patterns: for each class, the source whose weakening the "
        f"decoder relies on most{'' if is_one else ', as the mean size over people'}. "
        "It should lie over the motor area, not at the forehead or the rim."
    )
    return drawing(head_maps(mean, channels, classes, "Weight", signed=is_one), "patterns", caption)


def _importances(decoders: Decoders) -> Drawing:
    shares = mean_by_name([own["importances"] for own in decoders])
    figure = Figure((6, 0.9 + 0.22 * min(15, len(shares))))
    bars(figure.subplots(), {n: 100 * s for n, s in shares.items()}, "Share of all, %", most=15)
    return drawing(figure, "importances", "The features that matter most to the decoder.")


def _occlusion(decoders: Decoders) -> Drawing:
    parts = (mean_by_name([own["occlusion"][p] for own in decoders]) for p in ("channels", "bands"))
    shown = [{name: 100 * loss for name, loss in part.items()} for part in parts if part]
    figure = Figure((WIDTH, 3.3))
    for axes, part in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        bars(axes, part, "Fall, in percentage points")
    caption = (
        "Occlusion: how far the probability of the true class falls, on held-out trials, without "
        "one channel or one band. Channels that can stand in for each other both look small."
    )
    return drawing(figure, "occlusion", caption)


def _training(decoders: Decoders) -> Drawing:
    figure = Figure((6, 3.2))
    axes, handles = figure.subplots(), {}
    faint = max(0.25, len(decoders) ** -0.5)
    for history in (own["history"] for own in decoders):
        for index, (name, losses) in enumerate(history.items()):
            epochs, values = np.arange(len(losses)) + 1, np.array(losses, float)
            (handles[name],) = axes.plot(epochs, values, alpha=faint, **line_style(index))
        if "validation_loss" in history:
            watched = np.array(history["validation_loss"], float)
            best = np.nanargmin(watched)
            axes.plot(best + 1, watched[best], "o", color="black", markersize=3)
    axes.set(xlabel="Epoch", ylabel="Cross-entropy", ylim=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, list(handles.values()), ["Training", "Validation"][: len(handles)])
    kept = "A dot is the epoch kept." if len(handles) > 1 else "The last epoch is kept."
    return drawing(figure, "training", f"Training of each saved decoder. {kept}")


def usage_figures(figures: dict[str, Any], classes: list[str]) -> Iterator[Drawing]:
    def having(key: str) -> Decoders:
        return [own for own in figures.get("decoders", {}).values() if key in own]

    if decoders := having("patterns"):
        yield _patterns(decoders, classes)
    for key, draw in (
        ("importances", _importances),
        ("occlusion", _occlusion),
        ("history", _training),
    ):
        if decoders := having(key):
            yield draw(decoders)
