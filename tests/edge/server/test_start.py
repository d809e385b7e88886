import pytest

from maoi.core.settings import Settings
from maoi.core.types.names import NETWORKS
from maoi.edge.server import first_release
from maoi.edge.server.worker import Worker
from maoi.profiling import store
from support.calibrated import calibrated


@pytest.mark.full
def test_a_named_calibration_is_all_that_a_start_needs_even_with_detr_in_the_cache(
    test_data, tmp_path, monkeypatch
):
    """Only a server with YOLOX runs DETR too."""
    models = calibrated().models | {"detector": str(test_data / "models" / "yolox_nano.onnx")}
    measured = []
    monkeypatch.setattr(first_release, "export_folder", lambda _: tmp_path)
    monkeypatch.setattr(store, "_cached", lambda _, names, steps: measured.append(names))
    settings = Settings(models=models, plan={"calibration": str(calibrated().file)})
    assert set(Worker(settings, store.current_calibration).capability.networks) == set(NETWORKS)
    assert not measured
