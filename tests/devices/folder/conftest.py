import pytest

from modality.devices.folder import FrameFolder, driver
from modality.devices.protocol import ExposureRequest
from tests.support.frames import synthetic_raw


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "frames").mkdir()
    return tmp_path / "frames"


@pytest.fixture
def open_device(folder):
    return lambda **settings: FrameFolder({"path": str(folder), **settings})


@pytest.fixture
def lcc():
    return ExposureRequest(exposure="e-1", laterality="L", view="CC")


@pytest.fixture
def armed(open_device, lcc, monkeypatch):
    """A device armed for `lcc`, which waits only briefly for an incomplete file."""
    monkeypatch.setattr(driver, "GRACE_S", 0.02)
    device = open_device()
    device.arm(lcc)
    return device


@pytest.fixture
def pixels():
    return synthetic_raw(48, 40)
