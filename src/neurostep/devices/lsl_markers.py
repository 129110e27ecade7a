"""`lsl:NAME` as an output: a marker for each decision, and one as a trigger begins or ends."""

from neurostep.devices.lsl import MarkerOutlet
from neurostep.devices.output import Line, Sink


class LslMarkers(Sink):
    def __init__(self, name: str) -> None:
        self._outlet, self._active = MarkerOutlet(name or "NeuroStep"), None

    def send(self, line: Line) -> None:
        self._outlet.push(line["predicted"] or "no_decision")
        if line["active"] != self._active:
            for state, name in (("off", self._active), ("on", line["active"])):
                if name:
                    self._outlet.push(f"{state}/{name}")
            self._active = line["active"]
