"""Which of braindecode's networks for motor imagery become a decoder file.

    python benchmarks/braindecode_networks.py [NAME...]

Each is trained for 20 steps on noise: 22 channels, 3 s at 160 Hz, two classes. Its file must
then answer as the network does. This says nothing of accuracy.
"""

import csv
import logging
import sys
import warnings
from importlib.resources import files

import numpy as np

import neurostep

CHANNELS = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
# braindecode lists these as general, but they were published on motor imagery.
ALSO = ("ATCNet", "Deep4Net", "EEGConformer", "EEGNet", "ShallowFBCSPNet", "TIDNet")


def listed() -> list[str]:
    table = files("braindecode.models").joinpath("summary.csv").read_text("utf-8-sig")
    rows = csv.DictReader(table.splitlines())
    return sorted({*ALSO, *(row["Model"] for row in rows if "Motor Imagery" in row["Application"])})


def main(names: list[str]) -> None:
    logging.getLogger("neurostep").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    windows, exported = np.random.default_rng(0).normal(0, 10, (8, 22, 480)), 0
    described = {"channels": CHANNELS.split(), "sampling_rate": 160, "unit": "uV"}
    for name in names:
        model = {"name": f"braindecode.{name}", "steps": 20}
        try:
            decoder = neurostep.fit(windows, np.arange(8) % 2, model=model, **described)
        except neurostep.NeuroStepError as error:
            print(f"{name}: {error}", flush=True)
        else:
            exported += 1
            print(f"{name}: differs by {decoder.metadata['export_difference']:.0e}", flush=True)
    print(f"{exported} of {len(names)} export.")


if __name__ == "__main__":
    main(sys.argv[1:] or listed())
