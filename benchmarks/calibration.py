"""`auto` against the standard pipelines, with bases of other people.

python benchmarks/calibration.py DATA
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import wilcoxon
from threadpoolctl import threadpool_limits

from neurostep.config.schema import Config
from neurostep.data.formats.kinds import is_near_eyes
from neurostep.data.formats.reading import read_recording
from neurostep.data.loading import load_person
from neurostep.data.trials import Trials, join
from neurostep.models.pretrained import Pretrained
from neurostep.runtime.alignment import alignment_matrix
from neurostep.runtime.windows import cut
from neurostep.training.fitting import FittedDecoder, fit_decoder

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers.datasets import config_for

STANDARD, FOLDS = ("csp_lda", "mdm", "fgmdm", "ts_lr"), 4
People = dict[str, Trials]
Bases = dict[str, Pretrained | None]


def read(*overrides: str) -> People:
    config = config_for(*overrides)
    spec = config.preprocess.trial_spec(config.dataset.imagery_seconds(), [])
    return {name: load_person(config.dataset, name, spec) for name in config.dataset.people()}


def fit(config: Config, trials: Trials, base: Pretrained | None = None) -> FittedDecoder:
    return fit_decoder(trials, config.preprocess, config.model, 0, base=base)


def base_without(config: Config, people: People, names: list[str]) -> Pretrained:
    model = fit(config, join([own for name, own in people.items() if name not in names])).model
    with tempfile.TemporaryDirectory() as folder:
        model.save_checkpoint(file := Path(folder, "base"))
        return Pretrained(model.described_signal, file.read_bytes())


def bases(config: Config, people: People, folds: int = FOLDS) -> Bases:
    """For each person, one that was trained on the people of the other folds."""
    found: Bases = {}
    for fold in np.array_split(np.random.default_rng(11).permutation(list(people)), folds):
        found |= dict.fromkeys(fold.tolist(), base_without(config, people, fold.tolist()))
    return found


def splits(trials: Trials, runs: int) -> list[tuple[Trials, Trials]]:
    """Each run is tested, after training on the next `runs`. A single run has five stretches."""
    names = list(dict.fromkeys(trials.runs))
    if len(names) == 1:
        folds = np.arange(len(trials)) * 5 // len(trials)
        return [(trials.take(folds != fold), trials.take(folds == fold)) for fold in range(5)]
    others = [(names * 2)[index + 1 : index + 1 + runs] for index in range(len(names))]
    return [
        (trials.take(np.isin(trials.runs, own)), trials.take(trials.runs == name))
        for name, own in zip(names, others, strict=True)
    ]


def beliefs(
    config: Config, people: People, given: Bases | None = None, runs: int = 2, labelled: bool = True
) -> list[np.ndarray]:
    """For each person `[trials, 2]`: whether the decoder was right, and how sure it was."""
    found = []
    for name, trials in people.items():
        rows = []
        for training, tested in splits(trials, runs):
            fitted = fit(config, training, (given and given[name]) or None)
            if not labelled:
                fitted.model.adopt(
                    fitted.preprocessor.transform(training.windows), fitted.model.base_
                )
            answers = fitted.predict_proba(tested.windows)
            rows.append(np.c_[answers.argmax(axis=1) == tested.labels, answers.max(axis=1)])
        found.append(np.vstack(rows))
    return found


def accuracies(each: list[np.ndarray]) -> np.ndarray:
    return np.array([100 * own[:, 0].mean() for own in each])


def only(trials: Trials, rows: list[int]) -> Trials:
    return replace(
        trials,
        windows=trials.windows[:, rows],
        channels=tuple(trials.channels[row] for row in rows),
    )


def moved_cap(config: Config, people: People, given: Bases, root: Path) -> None:
    """A simulated change of gains and mixing in the last run. Its first minute re-centres."""
    rng, scores = np.random.default_rng(0), []
    for name, trials in people.items():
        training, tested = splits(trials, 2)[-1]
        fitted, tested = fit(config, training, given[name]), tested.take(tested.onsets > 60)
        signal = read_recording(next(root.glob(f"{name}/*R12.edf"))).signal
        size, samples, rate = *tested.windows.shape[1:], trials.sampling_rate
        minute = cut(signal, np.arange(0, round(60 * rate) - samples, round(rate)), samples)
        change = np.diag(rng.lognormal(0, 0.2, size)) + rng.normal(0, 0.03, (size, size))
        own = []
        for mixing in (np.eye(size), change):
            for matrix in (
                None,
                alignment_matrix(mixing @ minute, rate, fitted.preprocessor.alignment or {}),
            ):
                windows = fitted.preprocessor.transform(mixing @ tested.windows, matrix)
                own.append(np.mean(fitted.model.predict(windows) == tested.labels))
        scores.append(own)
    print("Unchanged, re-centred; changed, re-centred:", (100 * np.mean(scores, axis=0)).round(1))


def hands(root: Path) -> None:
    auto, people = config_for("model=auto"), read("dataset=physionet", f"dataset.root={root}")
    given = bases(auto, people)
    found = {name: beliefs(config_for(f"model={name}"), people) for name in STANDARD}
    best = max(found, key=lambda name: accuracies(found[name]).mean())
    found |= {"auto": beliefs(auto, people), "auto, base": beliefs(auto, people, given)}
    for name, each in found.items():
        own, (right, sure) = accuracies(each), np.vstack(each).T
        gain = own - accuracies(found[best])
        test = (
            f"{gain.mean():+.1f} ± {gain.std(ddof=1) / len(own) ** 0.5:.1f}, p = "
            f"{wilcoxon(gain).pvalue:.1g}"
            if name != best
            else ""
        )
        confident = (
            f"{np.mean(sure >= 0.8):.0%} at 0.8 or more, {right[sure >= 0.8].mean():.0%} right"
        )
        print(
            f"| {name} | {own.mean():.1f} | {sum(own >= 70)} | {test} | {confident} |", flush=True
        )
    for low in (0.5, 0.6, 0.7, 0.8, 0.9):
        inside = (sure >= low) & (sure < low + 0.1 + (low > 0.85))
        print(
            f"Says {sure[inside].mean():.2f}, is right {right[inside].mean():.2f} of {inside.sum()}"
        )
    fewer = {
        "0 labels, base": beliefs(auto, people, given, 1, labelled=False),
        "15 trials, base": beliefs(auto, people, given, 1),
        "15 trials": beliefs(auto, people, None, 1),
        f"15 trials, {best}": beliefs(config_for(f"model={best}"), people, None, 1),
    }
    channels = next(iter(people.values())).channels
    parts = {
        "frontal": [n for n in channels if is_near_eyes(n)],
        "posterior": ["P7", "P8", "O1", "O2"],
    }
    for part, names in (parts | {"central": ["F3", "F4", "C3", "C4", "P3", "P4"]}).items():
        some = {
            name: only(own, [own.channels.index(n) for n in names]) for name, own in people.items()
        }
        fewer[f"{part}, {best}"] = beliefs(config_for(f"model={best}"), some)
        fewer[part] = beliefs(auto, some, None if part == "frontal" else given)
    for name, each in fewer.items():
        print(f"{name}: {accuracies(each).mean():.1f}")
    moved_cap(auto, people, given, root)


def feet(data: Path) -> None:
    auto, standard = config_for("model=auto"), config_for("model=ts_lr")
    everyone = read(
        "dataset=physionet", f"dataset.root={data}/physionet64", "dataset.task=fists_feet"
    )
    given, two = bases(auto, everyone, len(everyone)), {n: everyone[n] for n in ("S001", "S004")}
    pad = [
        "dataset=files",
        f"dataset.root={data}/brainpad",
        "dataset.sampling_rate=250",
        "dataset.unit=uV",
    ]
    for name, people, own in (("S001, S004", two, given), ("brainpad", read(*pad), None)):
        each = [
            beliefs(standard, people),
            beliefs(auto, people),
            *[beliefs(auto, people, own)] * bool(own),
        ]
        print(f"{name} (ts_lr, auto, with a base):", *(accuracies(one).round(1) for one in each))


if __name__ == "__main__":
    with threadpool_limits(1):
        feet(Path(sys.argv[1]))
        hands(Path(sys.argv[1], "physionet16"))
