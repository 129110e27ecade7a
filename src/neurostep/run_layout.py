"""Where a run folder keeps what, and how far the run has come."""

from pathlib import Path

from neurostep.storage import file_stem

POOLED = "pooled"  # the name of a decoder for everybody


class RunLayout:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config_path = path / "config.yaml"  # written first
        self.metrics_path = path / "metrics.json"  # written last
        self.predictions_path = path / "predictions.csv"
        self.figures_path = path / "figures.json"
        self.report_path = path / "report.html"
        self.models_path = path / "models"
        self.work = path / ".work"  # hidden, and no name that a user would give a folder

    def model_path(self, name: str) -> Path:
        return self.models_path / f"{file_stem(name)}.onnx"

    def checkpoint_path(self, name: str) -> Path:
        return self.path / "checkpoints" / f"{file_stem(name)}.ckpt"

    def logs_path(self, name: str, fit: str) -> Path:
        return self.path / "logs" / file_stem(name) / fit

    def is_run(self) -> bool:
        return self.config_path.is_file()

    def has_results(self) -> bool:
        """True also where some people failed."""
        return self.metrics_path.is_file()

    def has_work_left(self) -> bool:
        return self.work.exists()

    def is_whole(self) -> bool:
        return self.has_results() and not self.has_work_left()


def runs_at(path: Path) -> list[Path]:
    """The run folders in a folder that is none itself; otherwise just that path."""
    own = RunLayout(path)
    inside = sorted(config.parent for config in path.glob(f"*/{own.config_path.name}"))
    return inside if inside and not own.is_run() else [path]
