"""Common spatial patterns, then linear discriminant analysis."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import Pipeline, make_pipeline

from neurostep.models.base import PipelineModel
from neurostep.models.blocks.covariance import Covariances
from neurostep.models.blocks.csp import LogVarianceCsp, Multiclass

__all__ = ["CspLda"]


@dataclass(kw_only=True, eq=False, repr=False)
class CspLda(PipelineModel):
    """`n_filters` per two-class contrast; one shrunk LDA over the features of all contrasts."""

    n_filters: PositiveInt = 4
    multiclass: Multiclass = "ovr"

    def build_pipeline(self, n_classes: int) -> Pipeline:
        even = np.full(n_classes, 1 / n_classes)
        return make_pipeline(
            Covariances(),
            LogVarianceCsp(self.n_filters, self.multiclass),
            LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=even),
        )
