"""What one person of the knee-pain data set costs, and from that the whole set on a cluster.

    python benchmarks/cluster_costs.py

The recordings are noise of the real size and layout. Only the costs of one person are measured;
the times for nodes are worked out from them.
"""

import math
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from neurostep.config.composition import compose_runs
from neurostep.config.schema import check_config
from neurostep.training.cross_validation import CrossValidation
from neurostep.training.job import Job
from neurostep.training.subjects import Subjects
from neurostep.training.tasks import Part, Task, perform

PEOPLE, SESSIONS, TRIALS, TRIAL_SAMPLES = 30, 4, 100, 5000
CORES_A_NODE = 8


def write_person(root: Path) -> None:
    rng = np.random.default_rng(0)
    for session in range(1, SESSIONS + 1):
        rows = rng.normal(0, 10, (33, TRIALS * TRIAL_SAMPLES))
        rows[32] = 0
        rows[32, 1000::TRIAL_SAMPLES] = rng.permutation([2, 5] * (TRIALS // 2))
        scipy.io.savemat(root / f"sub-01_ses-{session:02}_task-MI.mat", {"EEG": rows})


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def fit_seconds(validation: CrossValidation) -> float:
    """Of one fold: the quicker of two, as the first also pays for imports."""
    each = [timed(perform, validation, Task(Part("real")), 1) for _ in range(2)]
    assert not each[0][1].error, each[0][1].error
    return min(seconds for seconds, _ in each)


def read(root: str, model: str) -> Job:
    words = [f"model={model}", "dataset=zuo2025", f"dataset.root={root}", "cache=false"]
    subjects = Subjects(config := check_config(compose_runs(words)[0].document))
    ((name, trials),) = subjects.groups()
    return Job(name, trials, subjects, config)


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        write_person(Path(root))
        for model in ("ts_lr", "eegnet"):
            reading, job = timed(read, root, model)
            real, frontal = (fit_seconds(job.parts[Part(kind)]) for kind in ("real", "frontal"))
            # Real and shuffled folds, the final fit on a third more trials, and frontal folds.
            final = real * SESSIONS / (SESSIONS - 1)
            fitting = 2 * SESSIONS * real + final + SESSIONS * frontal
            stored = sum(own.trials.windows.nbytes for own in set(job.parts.values()))
            print(f"{model}: a person is read in {reading:.1f} s, fitted in {fitting:.0f} core-s")
            print(
                f"  {len(job.tasks)} fits, the longest {final:.1f} s; {stored / 1e6:.0f} MB stored"
            )
            for nodes in (1, 10, 100):
                cores = nodes * CORES_A_NODE
                busy = math.ceil(PEOPLE * len(job.tasks) / cores) * fitting / len(job.tasks)
                seconds = max(PEOPLE * reading + final, reading + busy)
                print(f"  {nodes} nodes of {CORES_A_NODE} cores: {seconds / 60:.1f} min")
    print(
        f"Peak of this process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB"
    )


if __name__ == "__main__":
    main()
