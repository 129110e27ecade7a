"""CSP, tangent space and filter-bank CSP on every person, with plain MNE and pyRiemann."""

import sys
from pathlib import Path

import mne
import numpy as np
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

BANDS = [(8, 30), *((low, low + 4) for low in range(8, 25, 4))]


def csp(band: int) -> object:
    return make_pipeline(FunctionTransformer(lambda x: x[:, band]), CSP(4, reg="oas"))


PIPELINES = {
    "csp_lda": make_pipeline(csp(0), LinearDiscriminantAnalysis()),
    "ts_lr": make_pipeline(
        FunctionTransformer(lambda x: x[:, 0]),
        Covariances("oas"),
        TangentSpace(),
        LogisticRegression(),
    ),
    "fbcsp": make_pipeline(
        make_union(*map(csp, range(1, len(BANDS)))), SelectKBest(mutual_info_classif, k=8), SVC()
    ),
}

mne.set_log_level("error")
scores: dict[str, list[float]] = {name: [] for name in PIPELINES}
for person in sorted(Path(sys.argv[1]).glob("S*")):
    x, y, runs = [], [], []
    for file in sorted(person.glob("*.edf")):
        raw = mne.io.read_raw_edf(file, preload=True)
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
        each = [
            mne.Epochs(
                raw.copy().filter(*band, method="iir"),
                events,
                tmin=0.5,
                tmax=3.5,
                baseline=None,
                preload=True,
            )
            for band in BANDS
        ]
        x.append(np.stack([own.get_data() for own in each], axis=1))
        y.append(each[0].events[:, 2])
        runs += [file.name] * len(y[-1])
    for name, pipeline in PIPELINES.items():
        data = np.concatenate(x), np.concatenate(y)
        scores[name].append(
            cross_val_score(pipeline, *data, groups=runs, cv=LeaveOneGroupOut()).mean()
        )
print({name: round(100 * float(np.mean(own)), 1) for name, own in scores.items()})
