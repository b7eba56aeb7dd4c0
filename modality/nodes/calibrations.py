"""Which calibration applies to a frame, and its maps on disk."""

from datetime import datetime
from typing import BinaryIO
from zipfile import BadZipFile

import numpy as np
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from modality.devices.protocol import Frame
from modality.imaging.calibration import Maps
from modality.jobs import live
from modality.nodes.models import Calibration, Device

UNREADABLE = "Its maps cannot be read, so images are stored uncorrected. Calibrate again."


def valid_at(device: Device, moment: datetime) -> QuerySet[Calibration]:
    """Newest first. Each is in force for the frames that no newer one fits."""
    kept = Q(withdrawn_at=None) | Q(withdrawn_at__gt=moment)
    return device.calibrations.filter(kept, made_at__lte=moment)


def fit_of(frame: Frame) -> dict[str, str | int]:
    """What a frame must share with the frames from which a calibration was made."""
    return {
        "detector_id": frame.acquisition.detector_id,
        "rows": frame.pixels.shape[1],
        "columns": frame.pixels.shape[2],
        "bits": frame.acquisition.bits,
    }


def in_force(device: Device, frame: Frame, exposed_at: datetime) -> Calibration | None:
    if frame.acquisition.kind != "raw":
        return None
    return valid_at(device, exposed_at).filter(**fit_of(frame)).first()


def write_maps(maps: Maps, file: BinaryIO) -> None:
    np.savez(file, offset=maps.offset, factor=maps.factor, defects=maps.defects)


def read_maps(calibration: Calibration) -> Maps | None:
    """None, and a problem on the calibration, if the file is lost: that must not cost an image."""
    try:
        with calibration.path.open("rb") as file, np.load(file) as saved:
            maps = Maps(saved["offset"], saved["factor"], saved["defects"])
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        maps = None
    problem = "" if maps else UNREADABLE
    if problem != calibration.problem:
        calibration.problem = problem
        calibration.save(update_fields=["problem"])
        live.announce("device", calibration.device_id)
    return maps


@transaction.atomic
def add(device: Device, **fields: object) -> Calibration:
    """Put the next version in force. The caller adds its file in the same transaction."""
    last = Device.objects.select_for_update().get(pk=device.pk).calibrations.first()
    live.announce("device", device.pk)
    return device.calibrations.create(version=last.version + 1 if last else 1, **fields)


def withdraw(calibration: Calibration) -> Calibration:
    """From now on the version before it applies. Stored images do not change."""
    rows = Calibration.objects.filter(pk=calibration.pk)
    rows.filter(withdrawn_at=None).update(withdrawn_at=timezone.now())
    live.announce("device", calibration.device_id)
    return rows.get()
