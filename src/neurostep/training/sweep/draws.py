"""Which settings a sweep tries next."""

import itertools
from collections.abc import Sequence
from typing import Any

import optuna
from optuna.samplers import RandomSampler, TPESampler
from ray.tune.search.optuna import OptunaSearch

from neurostep.config.sweep import Draw, Sweep

_GUIDED_TRIES = 10  # Optuna can insist on a favourite; after that many, chance finds a new draw


class Draws(OptunaSearch):
    """Gives each model a turn first, learns from the `earlier` trials, and repeats no draw."""

    def __init__(self, sweep: Sweep, earlier: Sequence[dict[str, Any]], seed: int) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        seed, storage = (seed + len(earlier)) % 2**32, optuna.storages.InMemoryStorage()
        self.sweep, self.drawn = sweep, [record["draw"] for record in earlier]
        self.samplers = TPESampler(seed=seed), RandomSampler(seed)
        self.study = optuna.create_study(storage=storage, study_name="sweep", direction="maximize")
        models = optuna.distributions.CategoricalDistribution(list(sweep.spaces))
        for record in (record for record in earlier if record["scores"]):
            spaces = {"model": models, **sweep.distributions(record["draw"]["model"])}
            draw, score = record["draw"], record["scores"][-1]
            self.study.add_trial(
                optuna.create_trial(params=draw, distributions=spaces, value=score)
            )
        super().__init__(
            sweep.suggest, study_name="sweep", storage=storage, metric="score", mode="max"
        )

    def suggest(self, trial_id: str) -> Any:
        if len(self.drawn) >= self.sweep.size():
            return self.FINISHED
        self.drawn.append(draw := self._new_draw())
        self.study.enqueue_trial(draw)
        return super().suggest(trial_id)

    def _new_draw(self) -> Draw:
        tries, tried = itertools.count(), {draw["model"] for draw in self.drawn}
        if untried := [model for model in self.sweep.spaces if model not in tried]:
            self.study.enqueue_trial({"model": untried[0]})
        while True:
            self.study.sampler = self.samplers[next(tries) >= _GUIDED_TRIES]
            self.sweep.suggest(trial := self.study.ask())
            self.study.tell(trial, state=optuna.trial.TrialState.FAIL)  # which samplers ignore
            if trial.params not in self.drawn:
                return dict(trial.params)
