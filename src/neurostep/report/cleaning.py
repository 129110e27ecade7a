"""The page that shows what ICA removed from a recording."""

import base64
import io
from pathlib import Path
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from neurostep.data.cleaning import Cleaning
from neurostep.data.filters import band_pass
from neurostep.data.ica import scalp_info
from neurostep.report.pages import render

_SECONDS = 10
_MOST_CANDIDATES = 60
_SHOWN_BAND = (0.5, 40.0)
_PREFERRED = ("Fp1", "Fp2", "F7", "F8", "Fz", "T7", "C3", "Cz", "C4", "Oz")
_BEFORE, _AFTER = "#d55e00", "#0b3c5d"


def _image(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=90)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _excerpt(cleaning: Cleaning) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, and the EEG before and after, of the ten seconds that changed most."""
    before, after, rate = cleaning.before, cleaning.after, cleaning.before.sampling_rate
    samples = min(before.samples, round(_SECONDS * rate))
    firsts = np.arange(0, before.samples - samples + 1, samples)
    spans = [slice(f, f + samples) for f in firsts[:: max(1, len(firsts) // _MOST_CANDIDATES)]]
    span = max(
        spans, key=lambda s: np.nan_to_num(before.signal[:, s] - after.signal[:, s]).std(1).sum()
    )
    step = max(1, int(rate // 250))  # the drawing needs no more, and the filter's matrix is smaller

    def shown(signal: np.ndarray) -> np.ndarray:
        piece = signal[cleaning.rows, span][:, : samples // step * step]
        return band_pass(piece.reshape(len(piece), -1, step).mean(axis=2), rate / step, _SHOWN_BAND)

    times = (span.start + step * np.arange(samples // step)) / rate
    return times, shown(before.signal), shown(after.signal)


def _traces(names: list[str], times: np.ndarray, before: np.ndarray, after: np.ndarray) -> str:
    rows = [names.index(name) for name in _PREFERRED if name in names]
    rows = rows if len(rows) >= 4 else list(range(min(10, len(names))))
    spacing = max(10, 10 * round(float(np.ptp(before[rows], axis=1).max()) / 18))
    figure = Figure((10, 5.5), layout="constrained")
    axes = figure.subplots()
    offsets = -spacing * np.arange(len(rows))
    for signal, colour, label in ((before, _BEFORE, "before"), (after, _AFTER, "after")):
        axes.plot(times, signal[rows].T + offsets, color=colour, linewidth=0.7)[0].set_label(label)
    axes.set_yticks(offsets, [names[row] for row in rows])
    axes.set(xlabel="Seconds", ylabel=f"{spacing} µV between rows", xlim=times[[0, -1]])
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return _image(figure)


def _spectra(cleaning: Cleaning, names: list[str]) -> str:
    chosen = [name for name in ("Fp1", "C3", "Cz", "C4") if name in names] or names[:4]
    figure = Figure((10, 2.6), layout="constrained")
    rate = cleaning.before.sampling_rate
    for name, axes in zip(chosen, figure.subplots(1, len(chosen), squeeze=False)[0], strict=True):
        row = cleaning.rows[names.index(name)]
        for recording, colour in ((cleaning.before, _BEFORE), (cleaning.after, _AFTER)):
            frequencies, density = welch(recording.signal[row], rate, nperseg=round(2 * rate))
            shown = (frequencies >= 1) & (frequencies <= 40)
            axes.plot(frequencies[shown], 10 * np.log10(density[shown] + 1e-12), color=colour)
        axes.set(title=name, xlabel="Hz")
    figure.supylabel("dB re 1 µV²/Hz", fontsize="medium")
    return _image(figure)


def _component(pattern: np.ndarray, info: Any, times: np.ndarray, trace: np.ndarray) -> str:
    figure = Figure((8, 1.5), layout="constrained")
    head, course = figure.subplots(1, 2, width_ratios=[1, 5])
    mne.viz.plot_topomap(pattern - pattern.mean(), info, axes=head, show=False, contours=0)
    course.plot(times, trace, color=_AFTER, linewidth=0.6)
    course.set(yticks=[], xlim=times[[0, -1]])
    return _image(figure)


def component_views(cleaning: Cleaning) -> list[dict[str, Any]]:
    names = [cleaning.before.channels[row] for row in cleaning.rows]
    info, found = scalp_info(names, cleaning.before.sampling_rate), cleaning.components
    times, before, _ = _excerpt(cleaning)
    return [
        {
            "label": label,
            "probability": probability,
            "removed": index in cleaning.removed,
            "image": _component(
                found.patterns[:, index], info, times, found.unmixing[index] @ before
            ),
        }
        for index, (label, probability) in enumerate(found.labels())
    ]


def render_cleaning(cleaning: Cleaning) -> str:
    names = [cleaning.before.channels[row] for row in cleaning.rows]
    return render(
        "cleaning.html",
        name=Path(cleaning.before.source).name,
        simulated=cleaning.before.simulated,
        components=component_views(cleaning),
        removed=cleaning.removed,
        traces=_traces(names, *_excerpt(cleaning)),
        spectra=_spectra(cleaning, names),
    )
