"""Train, score and export decoders: train model=ts_lr dataset=physionet ..."""

from typing import Any

from neurostep.cli.endings import Endings
from neurostep.cli.startup import load_training
from neurostep.runtime.errors import NeuroStepError, listing

_HELP = """usage: neurostep train KEY=VALUE... [-m] [--cfg job]

Train decoders, score them on held-out trials, and export each as one ONNX file.

{groups}
  scope       person, pooled
  base        a pooled run to start each person from
  output      the run folder (default: a new one under runs/)
  controls    false skips the shuffled and frontal controls
  permutations, learning_curve, figures, baseline, logger, seed, cache

Keys inside a group are set as dataset.root=FOLDER or preprocess.band=[8,30].
--cfg job prints every key; -m runs each of several values, as in model=csp_lda,ts_lr."""


def _refuse_early(configs: list[dict[str, Any]]) -> None:
    """Before the slow imports, if no run could start. Otherwise each fails alone, later."""
    from neurostep.training.keys import check_early

    reasons = []
    for config in configs:
        try:
            return check_early(config)
        except NeuroStepError as error:
            reasons.append(str(error))
    raise NeuroStepError(" ".join(dict.fromkeys(reasons)))


def run(words: list[str]) -> None:
    from neurostep.cli.composition import compose_runs
    from neurostep.cli.overrides import choices

    if {"-h", "--help"} & set(words):
        groups = ("model", "dataset", "preprocess", "evaluation", "compute", "experiment")
        print(_HELP.format(groups="\n".join(f"  {g:<12}{listing(choices(g), 99)}" for g in groups)))
        return
    if not (runs := compose_runs(words)):
        return
    if "sweep" in runs[0].config:
        raise NeuroStepError("sweep= is a key of `neurostep sweep`. Use that command.")
    _refuse_early([own.config for own in runs])
    load_training()
    from neurostep.training.schedule import train

    endings = Endings([own.title for own in runs])
    train([own.config for own in runs], endings.report)
    endings.conclude(share_a_folder=all(own.config["output"] for own in runs))
