"""The BentoML service. It loads no torch."""

import os

# BentoML reads this when it starts, whichever of our modules imports it.
os.environ["BENTOML_DO_NOT_TRACK"] = "True"
