"""Loading the training libraries, which is most of a short run."""

import atexit
import gc
import importlib
import sys


class _WithoutTorch:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "torch":
            raise ModuleNotFoundError(name)


def load_training() -> None:
    """Only for a process that is ours: it changes what the libraries in it can do."""
    if "torch" in sys.modules or "pyriemann" in sys.modules:
        return
    gc.disable()  # it would search the growing heap again and again, and find nothing
    # pyRiemann imports torch if it can, for tensors that it never gets from us.
    sys.meta_path.insert(0, finder := _WithoutTorch())
    try:
        importlib.import_module("pyriemann")
    finally:
        sys.meta_path.remove(finder)
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)
