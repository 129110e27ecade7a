"""What the sources that come over TCP share."""

import socket

from neurostep.devices.addresses import host_and_port
from neurostep.devices.source import POLL, Source

_CONNECT_SECONDS = 2.0


class TcpSource(Source):
    def __init__(self, address: str, usual_port: int) -> None:
        self.address = host_and_port(address, usual_port)
        self._socket: socket.socket | None = None
        self.buffer = bytearray()

    def connect(self, greeting: bytes = b"") -> None:
        self._socket, self.buffer = (
            socket.create_connection(self.address, _CONNECT_SECONDS),
            bytearray(),
        )
        self._socket.sendall(greeting)
        self._socket.settimeout(POLL)

    def receive(self) -> None:
        """Add to `buffer` what has come."""
        assert self._socket
        try:
            received = self._socket.recv(2**18)
        except TimeoutError:
            return
        if not received:
            raise ConnectionError("it closed the connection")
        self.buffer += received

    def close(self) -> None:
        if self._socket:
            self._socket.close()
