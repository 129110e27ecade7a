"""`json`: a line for each decision, on stdout or added to a file."""

import contextlib
import json
import os
import stat
import sys
from pathlib import Path

from neurostep.devices.output import Line, Sink

_UNREAD_BYTES = 1024  # about a second of lines; a pipe could hold over a minute of them


class JsonLines(Sink):
    def __init__(self, file: str = "") -> None:
        self._is_own = file not in ("", "-")
        self._file = (
            Path(file).expanduser().open("a", encoding="utf-8") if self._is_own else sys.stdout
        )
        self._descriptor: int | None = None
        with contextlib.suppress(OSError):
            self._descriptor = self._file.fileno()

    def send(self, line: Line) -> None:
        text = json.dumps(line) + "\n"
        if self._descriptor is None:
            self._file.write(text)
        else:  # past Python's buffer, whose lock a blocked thread would hold as the program exits
            os.write(self._descriptor, text.encode())

    def is_ready(self) -> bool:
        if sys.platform == "win32" or self._descriptor is None:
            return True
        import fcntl
        import select
        import termios

        if not stat.S_ISFIFO(os.fstat(self._descriptor).st_mode):
            return True
        poll = select.poll()
        poll.register(self._descriptor, select.POLLERR)
        unread = fcntl.ioctl(self._descriptor, termios.FIONREAD, bytes(4))
        # With the reader gone, the write must be tried, to fail.
        return int.from_bytes(unread, sys.byteorder) < _UNREAD_BYTES or bool(poll.poll(0))

    def close(self) -> None:
        if self._is_own:
            self._file.close()
