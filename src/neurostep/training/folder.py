"""The run folder. `metrics.json` is written last, and marks a finished run."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml

from neurostep.runtime.errors import NeuroStepError
from neurostep.storage import csv_text, file_stem, write_text

FORMAT_VERSION = 1
PREDICTION_COLUMNS = ("subject", "run", "onset", "fold", "true", "predicted")


def default_output(config: dict[str, Any]) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{config['model']['name']}-{config['dataset']['name']}"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := Path("runs", name)).exists())


class RunFolder:
    def __init__(self, path: Path, config: dict[str, Any]) -> None:
        """Claim a new or empty folder."""
        self.path, self._was_there = path, path.exists()
        taken = NeuroStepError(
            f"The output {path} already exists, and a run is never overwritten. "
            "Choose another with output=FOLDER, or remove it."
        )
        if self._was_there and (not path.is_dir() or any(path.iterdir())):
            raise taken
        path.mkdir(parents=True, exist_ok=True)
        try:  # exclusively, so that of two runs started together only one goes on
            with (path / "config.yaml").open("x", encoding="utf-8") as file:
                stored = {"format_version": FORMAT_VERSION, **config}
                yaml.safe_dump(stored, file, sort_keys=False, allow_unicode=True)
        except FileExistsError:
            raise taken from None

    def release_if_empty(self) -> None:
        """Undo the claim if nothing was produced, so that the corrected command can run."""
        if [entry.name for entry in self.path.iterdir()] == ["config.yaml"]:
            (self.path / "config.yaml").unlink()
            if not self._was_there:
                self.path.rmdir()

    def model_path(self, name: str) -> Path:
        return self.path / "models" / f"{file_stem(name)}.onnx"

    def checkpoint_path(self, name: str) -> Path:
        return self.path / "checkpoints" / f"{file_stem(name)}.ckpt"

    def write_predictions(self, classes: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*PREDICTION_COLUMNS, *(f"p_{name}" for name in classes)])
        writer.writerows([csv_text(c) if isinstance(c, str) else c for c in row] for row in rows)
        write_text(self.path / "predictions.csv", text.getvalue())

    def write_report(self, html: str) -> None:
        write_text(self.path / "report.html", html)

    def write_metrics(self, metrics: dict[str, Any]) -> None:
        stored = {"format_version": FORMAT_VERSION, **metrics}
        write_text(self.path / "metrics.json", json.dumps(stored, indent=2, allow_nan=False) + "\n")
