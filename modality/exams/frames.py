"""Frames as the device delivered them, kept so that objects can be made again without an X-ray."""

import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from django.conf import settings

from modality.devices.protocol import Frame
from modality.exams.models import Exposure
from modality.exams.models.exposure import ACQUISITION
from modality.studies import durable


def path_of(exposure: Exposure) -> Path:
    return _folder() / f"{exposure.token}.npz"


def save(exposure: Exposure, frame: Frame) -> None:
    scratch = durable.scratch_path()
    acquisition = np.frombuffer(ACQUISITION.dump_json(frame.acquisition), np.uint8)
    with durable.synced(scratch) as file:
        np.savez(file, pixels=frame.pixels, acquisition=acquisition)
    durable.move(scratch, path_of(exposure))


def load(exposure: Exposure) -> Frame:
    with np.load(path_of(exposure)) as saved:
        return Frame(saved["pixels"], ACQUISITION.validate_json(saved["acquisition"].tobytes()))


def saved_at(exposure: Exposure) -> datetime:
    return datetime.fromtimestamp(path_of(exposure).stat().st_mtime, UTC)


def remove_processed(older_than_days: int) -> None:
    """A frame whose objects were never stored stays, whatever its age."""
    oldest = time.time() - older_than_days * 86_400
    for path in _folder().glob("*.npz"):
        stored = Exposure.objects.filter(token=path.stem, state=Exposure.State.STORED)
        if path.stat().st_mtime < oldest and stored.exists():
            path.unlink()


def _folder() -> Path:
    return Path(settings.DATA_DIR) / "frames"
