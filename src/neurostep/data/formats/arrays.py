"""MAT and NumPy files: named arrays, whose meaning has to be worked out."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from neurostep.data.formats import zhentec
from neurostep.data.formats.assembly import settle_rate
from neurostep.data.formats.contents import Contents, joined_trials, label_of
from neurostep.data.formats.kinds import is_trigger_name
from neurostep.data.formats.on_disk import flat_file
from neurostep.data.formats.options import MAX_CHANNELS, ReadOptions
from neurostep.data.formats.table import column_key
from neurostep.data.formats.variables import (
    Variables,
    is_cell,
    mat_variables,
    numeric_arrays,
    numpy_variables,
)
from neurostep.data.recording import Event
from neurostep.runtime.channels import numbered_names
from neurostep.runtime.errors import NeuroStepError, listing, unknown_name

_RATE_NAMES = ("fs", "srate", "sfreq", "fsample", "samplingrate", "samplerate", "rate", "sr")
_CHANNEL_NAMES = ("channels", "chnames", "channelnames", "channellabels", "clab", "labels", "label")
_CLASS_NAMES = ("y", "trialinfo", "label", "labels", "classes", "target")
_TIME_NAMES = ("times", "time", "t")
_SHORTEST_SECONDS = 0.25  # an axis shorter than this cannot be time


def _key(name: str) -> str:
    return column_key(name.rpartition(".")[2])


def _signal(variables: Variables, path: Path, options: ReadOptions) -> np.ndarray:
    arrays = {n: array for n, array in numeric_arrays(variables).items() if array.ndim <= 3}
    if not arrays:
        raise NeuroStepError(
            f"{path} holds no usable EEG: none of {listing(variables)} is an array of numbers "
            "with up to three axes. Save the signal as channels by samples."
        )
    if options.variable:
        if options.variable not in arrays:
            raise unknown_name(f"variable in {path.name}", options.variable, arrays)
        return arrays[options.variable]
    largest = max(array.size for array in arrays.values())
    for name, value in variables.items():
        if is_cell(value) and sum(item.size for item in value) > largest:
            raise NeuroStepError(
                f"The trials in {name} of {path} differ in length. Cut them to one length, "
                "or save the continuous recording."
            )
    has_matrix = any(array.ndim > 1 and array.size == largest for array in arrays.values())
    rivals = [
        name
        for name, array in arrays.items()
        if array.size * 10 > largest and (array.ndim > 1 or not has_matrix)
        if array.size == largest or _key(name) not in _TIME_NAMES
    ]
    if len(rivals) > 1:
        raise NeuroStepError(
            f"{path} holds several arrays that could be the signal: {listing(rivals)}. "
            f"Choose one with {options.option('variable', rivals[0])}."
        )
    return arrays[rivals[0]]


def _named(variables: Variables, keys: tuple[str, ...], kinds: str) -> list[Any] | None:
    """The items of the first variable that has one of the names and one of the dtype kinds."""
    for key, (name, value) in itertools.product(keys, variables.items()):
        if _key(name) == key:
            items = np.asarray(np.asarray(value, dtype=object).ravel().tolist())
            if items.dtype.kind in kinds and items.size:
                return (items.astype(str) if items.dtype.kind == "S" else items).tolist()
    return None


def _axes(
    shape: tuple[int, ...], counts: dict[str, int], rate: float, path: Path, options: ReadOptions
) -> tuple[str, ...]:
    """The meaning of each axis: as the user says, or the only one that fits."""
    meanings = ("trials", "channels", "samples")[-len(shape) :]
    orders = {"_by_".join(order): order for order in itertools.permutations(meanings)}
    if options.orientation:
        if options.orientation not in orders:
            raise unknown_name(f"orientation for {shape}", options.orientation, orders)
        return orders[options.orientation]
    fitting = []
    for name, order in orders.items():
        size = dict(zip(order, shape, strict=True))
        if size["channels"] <= MAX_CHANNELS and size["samples"] >= _SHORTEST_SECONDS * rate:
            fitting.append((sum(size.get(axis) == n for axis, n in counts.items()), name))
    best = [name for score, name in fitting if score == max(fitting)[0]]
    if len(best) != 1:
        choices = (options.option("orientation", name) for name in (best or list(orders))[:3])
        raise NeuroStepError(
            f"The axes of the {shape} array in {path} cannot be told apart. "
            f"Name them, as in {' or '.join(choices)}."
        )
    return orders[best[0]]


def array_contents(variables: Variables, path: Path, options: ReadOptions) -> Contents:
    signal = _signal(variables, path, options)
    rates = _named(variables, _RATE_NAMES, "iuf")
    rate = settle_rate(rates[0] if rates and len(rates) == 1 else None, path, options)
    names = _named(variables, _CHANNEL_NAMES, "US")
    classes = _named(variables, _CLASS_NAMES, "iufUS")
    if names and names == classes:  # `labels` can be either, but only classes repeat
        names, classes = (names, None) if len(set(names)) == len(names) else (None, classes)
    counts = {"channels": len(options.channel_names or names or []), "trials": len(classes or [])}
    if signal.ndim == 1:
        contents = Contents(signal[None], sampling_rate=rate)
    else:
        axes = _axes(signal.shape, counts, rate, path, options)
        order = [axes.index(axis) for axis in ("trials", "channels", "samples") if axis in axes]
        signal = signal.transpose(order)
        if signal.ndim == 2:
            contents = Contents(signal, sampling_rate=rate)
        else:
            labels = classes if classes and len(classes) == len(signal) else ["trial"] * len(signal)
            contents = joined_trials(signal, [label_of(label) for label in labels], rate)
            contents.clock = _trial_clock(variables, signal.shape, rate)
    count = len(contents.values)
    contents.labels = names if names and len(names) == count else None
    units = _named(variables, ("unit", "units"), "US") or [""]
    contents.units = [
        unit.strip() for unit in (units if len(units) == count else units[:1] * count)
    ]
    if not contents.is_cut:
        _add_events(contents, variables, rate, options)
    return contents


def _trial_clock(variables: Variables, shape: tuple[int, ...], rate: float) -> np.ndarray | None:
    """Of a stack `[trials, channels, samples]`, from its time axis in seconds or milliseconds."""
    times = _named(variables, _TIME_NAMES, "iuf") or []
    if len(times) in (shape[2], shape[0] * shape[2]) and times[1] > times[0]:
        first = times[0] / (1000 if (times[1] - times[0]) * rate > 30 else 1)
    elif (start := _named(variables, ("tmin",), "iuf")) is not None:
        first = start[0]
    else:
        return None
    return np.tile(first + np.arange(shape[2]) / rate, shape[0])


def _add_events(
    contents: Contents, variables: Variables, rate: float, options: ReadOptions
) -> None:
    """A variable with a code per sample becomes a trigger channel; MNE's `events` are read too."""
    count, samples = contents.values.shape
    for name, array in numeric_arrays(variables).items():
        is_chosen = options.trigger in (name, name.rpartition(".")[2])
        label = str(options.trigger) if is_chosen else {"y": "label"}.get(_key(name), _key(name))
        if array.shape in ((samples,), (samples, 1)) and (is_chosen or is_trigger_name(label)):
            contents.values = np.vstack([contents.values, array.ravel()])
            contents.labels = [*(contents.labels or numbered_names(count)), label]
            contents.units = [*(contents.units or ()), ""]
        elif _key(name) == "events" and array.shape[1:] == (3,) and array.dtype.kind in "iu":
            contents.events = [Event(at / rate, 0.0, str(code)) for at, _, code in array.tolist()]


def read_mat(path: Path, options: ReadOptions) -> Contents:
    variables = mat_variables(path)
    published = None
    if zhentec.ZUO_FILE.fullmatch(path.name):
        published = zhentec.zuo_session(variables)
    elif zhentec.LIU_FILE.fullmatch(path.name):
        published = zhentec.liu_trials(variables)
    return published or array_contents(variables, path, options)


def read_numpy(path: Path, options: ReadOptions) -> Contents:
    contents = array_contents(numpy_variables(path), path, options)
    if isinstance(mapped := contents.values, np.memmap):  # whose pages would stay resident
        layout = mapped.dtype, mapped.shape, not mapped.flags.c_contiguous, mapped.offset
        contents.values = flat_file(path, *layout)
    return contents
