"""What the scheduler needs of the place where fits run, and the choice of that place."""

import logging
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Protocol

from neurostep.config.compute import Compute
from neurostep.runtime.errors import NeuroStepError
from neurostep.training.compute.cluster import ray_session, usable_cores
from neurostep.training.cross_validation import CrossValidation
from neurostep.training.tasks import Outcome, Task, perform

logger = logging.getLogger(__name__)
_RAY_START = 25.0  # seconds that Ray must save to be worth starting, with its workers' imports


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many fits may be under way."""

    def submit(self, ticket: int, validation: CrossValidation, task: Task, left: int) -> None:
        """`left` is about how many fits remain, with this one."""

    def next_outcome(self) -> tuple[int, Outcome]: ...


class LocalExecutor:
    """In this process, one at a time."""

    capacity = 1

    def __init__(self, compute: Compute) -> None:
        self.threads = compute.threads
        self.finished = deque[tuple[int, Outcome]]()

    def submit(self, ticket: int, validation: CrossValidation, task: Task, left: int) -> None:
        self.finished.append((ticket, perform(validation, task, self.threads)))

    def next_outcome(self) -> tuple[int, Outcome]:
        return self.finished.popleft()


class AutoExecutor:
    """Starts here, and moves to a private Ray once the fits so far show that it would pay."""

    def __init__(self, compute: Compute, stack: ExitStack) -> None:
        self.compute, self.stack = compute, stack
        self.current: Executor = LocalExecutor(compute)
        self.seconds = deque[float](maxlen=20)
        self.slots = (compute.cpus or usable_cores()) // compute.threads

    @property
    def capacity(self) -> int:
        return self.current.capacity

    def submit(self, ticket: int, validation: CrossValidation, task: Task, left: int) -> None:
        has_gpu = validation.model.is_network and sys.modules["torch"].cuda.is_available()
        if self.slots > 1 and self.seconds and not has_gpu:
            alone = left * sum(self.seconds) / len(self.seconds)
            if alone * (1 - 1 / min(self.slots, max(left, 1))) > _RAY_START:
                self._move()
        start = time.perf_counter()
        self.current.submit(ticket, validation, task, left)
        if task.part.kind != "final":  # whose export takes seconds
            self.seconds.append(time.perf_counter() - start)

    def next_outcome(self) -> tuple[int, Outcome]:
        return self.current.next_outcome()

    def _move(self) -> None:
        logger.info("Note: Running %d fits at a time, on a private Ray.", self.slots)
        self.slots = 0
        try:
            self.current = self.stack.enter_context(_on_ray(self.compute))
        except NeuroStepError as error:
            logger.info("Note: Going on in this process. %s", error)


@contextmanager
def _on_ray(compute: Compute) -> Iterator[Executor]:
    with ray_session(compute):
        from neurostep.training.compute.ray_executor import RayExecutor

        yield RayExecutor(compute)


@contextmanager
def executor_for(compute: Compute) -> Iterator[Executor]:
    with ExitStack() as stack:
        if compute.name == "ray":
            yield stack.enter_context(_on_ray(compute))
        else:
            is_here = compute.name == "local" or not find_spec("ray")
            yield LocalExecutor(compute) if is_here else AutoExecutor(compute, stack)
