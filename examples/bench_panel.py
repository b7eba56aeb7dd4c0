"""The smallest device driver. It has no hardware: every frame is a half disc in noisy air."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from modality.devices.protocol import (
    DeviceIdentity,
    DeviceStatus,
    ExposureRequest,
    Frame,
    SettingsError,
)
from modality.imaging.acquisition import Acquisition

ACQUISITION = Acquisition(
    kind="raw",
    bits=14,
    pixel_mm=0.5,
    kvp=29,
    mas=90,
    exposure_ms=900,
    target="W",
    filter="Rh",
    hvl_mm_al=0.55,
    entrance_kerma_mgy=5.0,
    thickness_mm=50,
    force_n=100,
    source_detector_mm=650,
    pivot_height_mm=50,
    support_height_mm=17,
)


class Panel:
    modes: ClassVar[tuple[str, ...]] = ("2d",)
    on_screen_switch: ClassVar[bool] = True  # False for anything that emits X-rays
    manual_technique: ClassVar[bool] = False

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.serial_number = settings.get("serial_number", "0001")
        if not isinstance(self.serial_number, str):
            raise SettingsError("serial_number must be text.")

    def identity(self) -> DeviceIdentity:
        return DeviceIdentity(
            manufacturer="Example", model="Bench panel", serial_number=self.serial_number
        )

    def status(self) -> DeviceStatus:
        return DeviceStatus(state="ready")

    def arm(self, request: ExposureRequest) -> None:
        """Prepare the hardware, and have it file the next frame under `request.exposure`."""

    def collect(self, request: ExposureRequest, wait_s: float) -> Frame | None:
        """Fetch the frame of `request.exposure`, or return None after `wait_s`."""
        rows, columns = np.mgrid[:400, :300]
        signal = np.where(np.hypot(rows - 200, columns) < 150, 400, 9000)
        page = np.random.default_rng(0).poisson(signal).astype(np.uint16)
        return Frame(page[np.newaxis], ACQUISITION)

    def acknowledge(self, request: ExposureRequest) -> None:
        """Let the hardware drop that frame."""

    def disarm(self, request: ExposureRequest) -> None:
        """Make the hardware safe."""
