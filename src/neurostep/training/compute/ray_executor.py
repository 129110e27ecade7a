"""Fits as Ray tasks, and one network's fit over several workers with Ray Train."""

import tempfile
import time
from collections import deque
from typing import Any
from weakref import WeakKeyDictionary

import ray

from neurostep.config.compute import Compute
from neurostep.runtime.errors import NeuroStepError, first_line
from neurostep.training.compute.cluster import Watch
from neurostep.training.compute.own_code import put_with_own_code
from neurostep.training.cross_validation import CrossValidation
from neurostep.training.tasks import Outcome, Task, perform

RETRIES = 3  # of a fit whose worker or node is lost
_QUEUED = 4  # fits for each slot, so that none idles while the next person is read
_LOOK_SECONDS = 2.0


def lost(error: Exception) -> str:
    return (
        f"Its worker was lost {RETRIES + 1} times ({first_line(error)}). If memory ran out, lower "
        "compute.cpus or use larger nodes."
    )


class RayExecutor:
    def __init__(self, compute: Compute) -> None:
        self.compute, self.watch = compute, Watch(compute)
        needs: dict[str, Any] = {"num_cpus": compute.threads, "num_gpus": compute.gpus}
        self.task = ray.remote(**needs, max_retries=RETRIES)(perform)
        # A validation is stored once, and freed with its job.
        self.stored = WeakKeyDictionary[CrossValidation, Any]()
        self.running: dict[Any, int] = {}
        self.finished = deque[tuple[int, Outcome]]()
        self._capacity, self._looked = 1, -_LOOK_SECONDS

    @property
    def capacity(self) -> int:
        if self.finished:
            return 1
        if time.monotonic() - self._looked > _LOOK_SECONDS:  # nodes come and go
            slots = int(ray.cluster_resources().get("CPU", 0) // self.compute.threads)
            self._capacity, self._looked = _QUEUED * max(1, slots), time.monotonic()
        return self._capacity

    def submit(self, ticket: int, validation: CrossValidation, task: Task, left: int) -> None:
        if validation not in self.stored:
            try:
                self.stored[validation] = put_with_own_code(validation)
            except NeuroStepError as error:
                self.finished.append((ticket, Outcome(error=str(error))))
                return
        stored = self.stored[validation]
        if self.compute.workers > 1 and validation.model.is_network:
            self.finished.append((ticket, _shared_fit(stored, task, self.compute)))
        else:
            self.running[self.task.remote(stored, task, self.compute.threads)] = ticket

    def next_outcome(self) -> tuple[int, Outcome]:
        if self.finished:
            return self.finished.popleft()
        while not (ready := ray.wait(list(self.running), timeout=_LOOK_SECONDS)[0]):
            self.watch.check()
        ticket = self.running.pop(ready[0])
        try:
            return ticket, ray.get(ready[0])
        except ray.exceptions.RayError as error:
            return ticket, Outcome(error=lost(error))


def _take_part(given: dict[str, Any]) -> None:
    import ray.train

    is_leader = ray.train.get_context().get_world_rank() == 0
    outcome = perform(ray.get(given["validation"]), given["task"], given["threads"], is_leader)
    if is_leader or outcome.error:
        given["outbox"].put(outcome)  # Train's own way back is a shared disk


def _shared_fit(stored: Any, task: Task, compute: Compute) -> Outcome:
    from ray.train import FailureConfig, RunConfig, ScalingConfig, TrainingFailedError
    from ray.train.torch import TorchTrainer
    from ray.util.queue import Queue
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    outbox = Queue(actor_options={"num_cpus": 0, "scheduling_strategy": here})
    needs = {"CPU": float(compute.threads)} | ({"GPU": compute.gpus} if compute.gpus else {})
    given = {"validation": stored, "task": task, "threads": compute.threads, "outbox": outbox}
    with tempfile.TemporaryDirectory() as scratch:
        trainer = TorchTrainer(
            _take_part,
            train_loop_config=given,
            scaling_config=ScalingConfig(
                num_workers=compute.workers, use_gpu=bool(compute.gpus), resources_per_worker=needs
            ),
            run_config=RunConfig(
                storage_path=scratch,
                failure_config=FailureConfig(
                    max_failures=RETRIES, controller_failure_limit=RETRIES
                ),
            ),
        )
        try:
            trainer.fit()
            outcomes = outbox.get_nowait_batch(outbox.size())
        except TrainingFailedError as error:
            return Outcome(error=lost(error))
        finally:
            outbox.shutdown(force=True)
    # An error beside a result is that of an attempt which lost a worker, and was repeated.
    return min(outcomes, key=lambda outcome: bool(outcome.error))
