"""The only way to an output that moves or stimulates."""

import contextlib
import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from neurostep.devices.output import Switch
from neurostep.runtime.errors import NeuroStepError, cause_of

logger = logging.getLogger(__name__)
HEARTBEAT = 0.1  # seconds
_RETRY = 1.0


def _say(text: str) -> None:
    """From another thread: a terminal that is paused must not hold up the heartbeat."""
    threading.Thread(target=logger.warning, args=("%s", text), daemon=True).start()


@dataclass(eq=False)
class Wired:
    name: str
    switch: Switch
    movement: str | None  # None: it follows any
    is_open: bool = False


class Guard:
    """Beats from a thread of its own, so its limits hold even if the decoding loop hangs.

    It counts by the clock, and not by the signal as the `Decider` does. After it has switched a
    movement off, only a new trigger switches it on again.
    """

    def __init__(
        self, outputs: Sequence[Wired], is_armed: bool, max_on: float, refractory: float = 0.0
    ) -> None:
        self.outputs, self.is_armed = outputs, is_armed
        self.max_on, self._refractory = max_on, refractory
        self._on: str | None = None
        self._asked: str | None = None
        self._lease_ends = self._must_end = self._rests_until = 0.0
        self._lock, self._wake, self._is_closing = threading.RLock(), threading.Event(), False
        self._thread = threading.Thread(target=self._keep_beating, name="guard", daemon=True)

    def __enter__(self) -> Self:
        try:
            for output in self.outputs:
                self._open(output)
        except OSError as error:
            self._close_all()
            raise NeuroStepError(
                f"The output {output.name} cannot be opened ({cause_of(error)}). "
                "Check it with `neurostep devices`."
            ) from error
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closing = True
        self._wake.set()
        self._thread.join(5)

    @property
    def on(self) -> str | None:
        """The movement whose outputs are on."""
        with self._lock:
            if self._on and (
                time.monotonic() >= min(self._lease_ends, self._must_end) or not self.is_armed
            ):
                self._switch_off()
            return self._on

    def drive(self, movement: str | None, lease: float = 0.0) -> None:
        """Have `movement` on, or nothing. It goes off unless this is repeated within `lease` s."""
        with self._lock:
            now, before = time.monotonic(), self.on
            if movement != before:
                self._switch_off()
            is_new, self._asked, self._lease_ends = movement != self._asked, movement, now + lease
            is_whole = all(output.is_open for output in self.outputs)
            if movement and is_new and self.is_armed and is_whole and now >= self._rests_until:
                self._on, self._must_end = movement, now + self.max_on
            if self._on != before:
                self._wake.set()

    def disarm(self) -> None:
        with self._lock:
            self.is_armed = False
            self._switch_off()

    def _switch_off(self) -> None:
        if self._on:
            # Half: the decider keeps the whole pause, in signal that comes with jitter.
            self._on, self._rests_until = None, time.monotonic() + self._refractory / 2
            self._wake.set()

    def _keep_beating(self) -> None:
        tried_at = 0.0
        try:
            while not self._is_closing:
                self._wake.clear()
                for output in self.outputs:
                    if output.is_open:
                        on = self.on
                        self._beat(output, on is not None and output.movement in (None, on))
                movement, now = self.on, time.monotonic()
                if now - tried_at > _RETRY and not movement:
                    tried_at = now
                    self._reopen()
                ends = min(self._lease_ends, self._must_end) if movement else now + HEARTBEAT
                self._wake.wait(min(HEARTBEAT, max(0.0, ends - time.monotonic())))
        finally:
            self.is_armed = False
            self._close_all()

    def _open(self, output: Wired) -> None:
        output.switch.open()
        output.is_open = True

    def _beat(self, output: Wired, is_on: bool) -> None:
        try:
            output.switch.beat(is_on)
        except Exception as error:
            with self._lock:
                self._switch_off()
                output.is_open = False
            with contextlib.suppress(Exception):
                output.switch.close()
            _say(f"Warning: The output {output.name} is lost ({cause_of(error)}). All stay off.")

    def _reopen(self) -> None:
        for output in (output for output in self.outputs if not output.is_open):
            with contextlib.suppress(OSError, NeuroStepError):
                self._open(output)
                _say(f"Note: The output {output.name} is back.")

    def _close_all(self) -> None:
        for output in (output for output in self.outputs if output.is_open):
            output.is_open = False
            with contextlib.suppress(Exception):  # the others must still go off
                try:
                    output.switch.beat(False)
                finally:
                    output.switch.close()
