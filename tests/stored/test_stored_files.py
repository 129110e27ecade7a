"""Files that earlier releases wrote. Add to them; never replace one."""

from pathlib import Path

import numpy as np

from neurostep.runtime import load_decoder

from helpers.commands import succeed


def test_a_decoder_of_format_1_gives_its_answers():
    path = Path(__file__).with_name("decoder-v1.onnx")
    steps, sizes = [[0.6, 0.9, 1.2], [1.3, 0.8, 0.55]], [[40, 20, 20], [20, 20, 40]]
    windows = np.sin(np.arange(64) * np.atleast_3d(steps)) * np.atleast_3d(sizes)
    decoder = load_decoder(path)
    assert (decoder.channels, decoder.classes) == (("C3", "Cz", "C4"), ("left", "right"))
    np.testing.assert_allclose(decoder.predict_proba(windows)[:, 0], [0.88186, 0.16798], atol=1e-4)
    assert "ts_lr for ann" in succeed("inspect", path).out
