"""`serial:PORT`: the lines ON and OFF, for a stimulator's or a pedal's controller."""

from neurostep.devices.addresses import whole_number
from neurostep.devices.output import Switch
from neurostep.devices.serial_port import open_port

WORDS = {True: b"ON\n", False: b"OFF\n"}
_WRITE_SECONDS = 0.05
_BACKLOG = 16  # bytes not yet sent; behind more, an OFF would come late


class SerialTrigger(Switch):
    keys = ("baud",)

    def __init__(self, port: str, baud: str = "115200") -> None:
        self._name, self._baud = port, whole_number(baud, "baud", 4 * 10**6, 1200)

    def open(self) -> None:
        self._port = open_port(self._name, self._baud, _WRITE_SECONDS)

    def beat(self, is_on: bool) -> None:
        if self._port.out_waiting > _BACKLOG:
            self._port.reset_output_buffer()
            raise OSError("its receiver does not read")
        self._port.write(WORDS[is_on])

    def close(self) -> None:
        self._port.close()
