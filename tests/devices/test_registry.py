import subprocess
import sys

import pytest

from modality.devices.folder import FrameFolder
from modality.devices.protocol import SettingsError
from modality.devices.registry import driver_class, driver_names, open_driver


def test_the_built_in_drivers_open_by_name(tmp_path):
    assert {"folder", "simulator"} <= set(driver_names())
    assert driver_class("folder") is FrameFolder
    assert open_driver("folder", {"path": str(tmp_path)}).status().state == "ready"
    assert open_driver("simulator", {}).on_screen_switch


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(SettingsError, match=r"no driver 'fodler'.*folder"):
        open_driver("fodler", {})


def test_an_installed_package_adds_its_driver(tmp_path):
    (tmp_path / "bench_panel.py").write_text(
        "class Panel:\n    def __init__(self, settings):\n        self.port = settings['port']\n"
    )
    metadata = tmp_path / "bench_panel-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: bench-panel\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[modality.drivers]\npanel = bench_panel:Panel\nbroken = absent_module:Panel\n"
    )
    script = (
        "from modality.devices.registry import open_driver\n"
        "print(open_driver('panel', {'port': 7}).port)\n"
        "open_driver('broken', {})"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert run.stdout == "7\n"
    assert "SettingsError: The driver 'broken' cannot be loaded" in run.stderr
