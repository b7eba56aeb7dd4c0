"""The one place where a detector's calibration meets a frame."""

from django.utils import timezone

from modality.devices.protocol import Frame
from modality.exams.models import Exposure
from modality.imaging.calibration import apply
from modality.nodes import calibrations


def corrected(exposure: Exposure, frame: Frame) -> Frame:
    """Every page corrected by the calibration in force when it was exposed, and dated with it.

    The exposure remembers that calibration, so `exposure.irradiation()` has its date from then
    on. With none, the frame comes back as delivered.
    """
    assert exposure.exposed_at is not None
    calibration = calibrations.in_force(exposure.exam.device, frame, exposure.exposed_at)
    maps = calibrations.read_maps(calibration) if calibration else None
    used = calibration if maps else None
    if exposure.calibration != used:
        exposure.calibration = used
        exposure.save(update_fields=["calibration"])
    if used is None or maps is None:
        return frame
    return Frame(
        apply(maps, frame.pixels, frame.acquisition.bits),
        frame.acquisition.recalibrated(timezone.localtime(used.made_at)),
    )
