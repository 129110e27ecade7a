"""What a user would keep in a file of their own."""

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch import nn


class PowerNet(nn.Module):
    def __init__(self, n_chans, n_outputs, n_times, width=4):
        super().__init__()
        self.filters = nn.Conv1d(n_chans, width, 1)
        self.classify = nn.Linear(width, n_outputs)

    def forward(self, x):
        return self.classify(self.filters(x).square().mean(2).add(1e-6).log())


def standard():
    return make_pipeline(Covariances(), TangentSpace(), LogisticRegression())


def spread(windows):
    return np.log(np.percentile(np.abs(windows), 75, axis=2))


without_a_graph = make_pipeline(FunctionTransformer(spread), LogisticRegression())
