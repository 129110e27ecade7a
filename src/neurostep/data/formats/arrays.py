"""MAT (v5 and v7.3) and NumPy files: named arrays, whose meaning has to be worked out."""

import itertools
import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import pymatreader
import scipy.io

from neurostep.data.formats.assembly import settle_rate
from neurostep.data.formats.contents import Contents, joined_trials, label_of
from neurostep.data.formats.options import MAX_CHANNELS, ReadOptions, check_size, truncated
from neurostep.data.formats.table import column_key
from neurostep.runtime.errors import NeuroStepError, listing, unknown_name

Variables = dict[str, Any]

_RATE_NAMES = ("fs", "srate", "sfreq", "fsample", "samplingrate", "samplerate", "rate", "sr")
_CHANNEL_NAMES = ("channels", "chnames", "channelnames", "channellabels", "clab", "labels", "label")
_CLASS_NAMES = ("y", "label", "labels", "classes", "target")
_SHORTEST_SECONDS = 0.25  # an axis shorter than this cannot be time


def check_mat_size(path: Path) -> None:
    if not h5py.is_hdf5(path):
        sizes = [math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)]
    else:
        sizes = []
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    check_size(path, 1, sum(sizes))


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield name, value
        return
    for key, inner in value.items():
        if not key.startswith("__"):
            yield from _flatten(inner, f"{name}.{key}" if name else key)


def mat_variables(path: Path) -> Variables:
    """Every variable, with the fields of structs as `eeg.rawdata`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of MATLAB classes that hold no signal
            check_mat_size(path)
            return dict(_flatten(pymatreader.read_mat(path), ""))
    except OSError as error:
        if error.errno:
            raise
        raise truncated(path, "a variable reaches beyond its end") from error


def _read_npy(file: IO[bytes], size: int, path: Path) -> np.ndarray | None:
    """None for Python objects: unpickling them could run any code."""
    version = np.lib.format.read_magic(file)
    read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    check_size(path, 1, math.prod(shape))
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise truncated(path, f"its header claims an array of {shape}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def numpy_variables(path: Path) -> Variables:
    arrays = {}
    if path.suffix.casefold() == ".npy":
        with path.open("rb") as file:
            arrays["array"] = _read_npy(file, path.stat().st_size, path)
    else:
        with zipfile.ZipFile(path) as archive:
            check_size(path, 1, sum(member.file_size for member in archive.infolist()) // 8)
            for member in archive.infolist():
                with archive.open(member) as part:
                    name = member.filename.removesuffix(".npy")
                    arrays[name] = _read_npy(part, member.file_size, path)
    if pickled := [name for name, array in arrays.items() if array is None]:
        raise NeuroStepError(
            f"{path} holds pickled Python objects ({listing(pickled)}), which are never loaded: "
            "they can run code. Save plain arrays of numbers or strings."
        )
    return arrays


def numeric_arrays(variables: Variables) -> dict[str, np.ndarray]:
    return {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size > 1
    }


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
    has_matrix = any(array.ndim > 1 and array.size == largest for array in arrays.values())
    rivals = [
        name
        for name, array in arrays.items()
        if array.size * 10 > largest and (array.ndim > 1 or not has_matrix)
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
        if column_key(name.rpartition(".")[2]) == key:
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
    count = len(contents.values)
    contents.labels = names if names and len(names) == count else None
    units = _named(variables, ("unit", "units"), "US") or [""]
    contents.units = [
        unit.strip() for unit in (units if len(units) == count else units[:1] * count)
    ]
    return contents


def read_mat(path: Path, options: ReadOptions) -> Contents:
    return array_contents(mat_variables(path), path, options)


def read_numpy(path: Path, options: ReadOptions) -> Contents:
    return array_contents(numpy_variables(path), path, options)
