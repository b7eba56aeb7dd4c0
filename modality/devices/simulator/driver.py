"""The simulator as the console sees it."""

from collections.abc import Mapping
from typing import Any, ClassVar

from modality.devices.protocol import (
    DeviceError,
    DeviceIdentity,
    DeviceStatus,
    ExposureRequest,
    Frame,
)
from modality.devices.simulator.beam import Beam
from modality.devices.simulator.breast import make_breast
from modality.devices.simulator.detector import BITS, Detector
from modality.devices.simulator.exposure import (
    automatic_technique,
    check_technique,
    expose,
    setup_for,
)
from modality.devices.simulator.geometry import PIVOT_HEIGHT_MM, SOURCE_DETECTOR_MM
from modality.devices.simulator.positioning import position
from modality.devices.simulator.settings import read_settings
from modality.devices.simulator.subject import make_subject
from modality.imaging.acquisition import Acquisition


class Simulator:
    """Exposes when armed, and holds the frame in memory until it is acknowledged."""

    modes: ClassVar[tuple[str, ...]] = ("2d",)
    on_screen_switch: ClassVar[bool] = True
    manual_technique: ClassVar[bool] = True

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = read_settings(settings)
        self.detector = Detector(
            self.settings.rows, self.settings.columns, self.settings.detector_id
        )
        self._frames: dict[str, Frame] = {}

    def identity(self) -> DeviceIdentity:
        return DeviceIdentity(
            manufacturer="Modality Console",
            model="Simulator",
            serial_number=self.settings.detector_id,
        )

    def status(self) -> DeviceStatus:
        return DeviceStatus(state="ready")

    def arm(self, request: ExposureRequest) -> None:
        if request.mode not in self.modes:
            raise DeviceError(
                "mode_refused", f"The simulator has no {request.mode} mode. Take a 2D view."
            )
        if request.technique:
            check_technique(request.technique)
        self._frames[request.exposure] = self._expose(request)

    def collect(self, request: ExposureRequest, wait_s: float) -> Frame | None:
        try:
            return self._frames[request.exposure]
        except KeyError:
            raise DeviceError(
                "frame_lost", "The simulator holds no frame of this exposure. Take the view again."
            ) from None

    def acknowledge(self, request: ExposureRequest) -> None:
        self._frames.pop(request.exposure, None)

    def disarm(self, request: ExposureRequest) -> None:
        """Nothing stays armed: the exposure ended within `arm`."""

    def _expose(self, request: ExposureRequest) -> Frame:
        subject = make_subject(self.settings, request.subject)
        phantom = make_breast(subject, request, self.detector.pixel_mm)
        technique = request.technique or automatic_technique(phantom)
        beam, setup = Beam(technique.target, technique.filter, technique.kvp), setup_for(phantom)
        noise = subject.random("noise", request.exposure)
        pixels = expose(phantom, beam, technique.mas, self.detector, noise)
        entrance_mm = SOURCE_DETECTOR_MM - phantom.support_height_mm - phantom.thickness_mm
        acquisition = Acquisition(
            kind="raw",
            bits=BITS,
            pixel_mm=self.detector.pixel_mm,
            kvp=technique.kvp,
            mas=technique.mas,
            exposure_ms=round(1000 * technique.mas * technique.kvp / setup.tube_watts),
            target=technique.target,
            filter=technique.filter,
            hvl_mm_al=round(beam.hvl_mm_al, 3),
            entrance_kerma_mgy=round(beam.kerma_mgy(technique.mas, entrance_mm), 4),
            thickness_mm=phantom.thickness_mm,
            force_n=phantom.force_n,
            source_detector_mm=SOURCE_DETECTOR_MM,
            pivot_height_mm=PIVOT_HEIGHT_MM,
            support_height_mm=phantom.support_height_mm,
            gantry_deg=0.0
            if request.view == "SPECIMEN"
            else position(subject, request)[0].gantry_deg,
            detector_id=self.settings.detector_id,
            calibrated_on=self.settings.calibrated_on,
            automatic=request.technique is None,
            focal_spot_mm=setup.focal_spot_mm,
        )
        return Frame(pixels[None], acquisition)
