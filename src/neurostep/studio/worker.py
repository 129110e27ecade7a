"""`neurostep.train` as a process: its keys are JSON, and so is each line that it answers."""

import json
import os
import signal
import sys
from typing import Any

from neurostep.api.runs import train
from neurostep.runtime.errors import NeuroStepError


def main(keys: dict[str, Any]) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that scratch files are removed
    with os.fdopen(os.dup(1), "w", buffering=1) as answers:
        os.dup2(2, 1)  # what a library prints is no answer

        def tell(message: dict[str, Any]) -> None:
            print(json.dumps(message), file=answers)

        try:
            train(on_progress=lambda progress: tell(progress._asdict()), **keys)
        except (NeuroStepError, OSError) as error:
            tell({"error": str(error)})
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1])))
