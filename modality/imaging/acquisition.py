"""What a device reports about one exposure."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.uint16]
Laterality = Literal["L", "R", "B"]
FrameKind = Literal["raw", "processed"]


@dataclass(frozen=True, kw_only=True)
class Acquisition:
    """Technique and geometry of one frame. `mas` and the doses are totals over its pages."""

    kind: FrameKind
    bits: int
    pixel_mm: float
    kvp: float
    mas: float
    exposure_ms: float
    target: str  # a chemical symbol, as is the filter
    filter: str
    hvl_mm_al: float
    entrance_kerma_mgy: float
    thickness_mm: float
    force_n: float
    source_detector_mm: float
    pivot_height_mm: float
    support_height_mm: float
    angles_deg: tuple[float, ...] = (0.0,)
    gantry_deg: float | None = None
    glandular_dose_mgy: float | None = None
    detector_id: str = ""
    calibrated_on: date | None = None
    automatic: bool | None = None  # exposure control, if the device says
    focal_spot_mm: float | None = None
    grid: str = ""  # one of DICOM's terms, NONE among them
    paddle: str = ""
    filter_mm: float | None = None
    detector_celsius: float | None = None
    aborted: bool | None = None  # the exposure was cut short

    @property
    def source_support_mm(self) -> float:
        return self.source_detector_mm - self.support_height_mm

    @property
    def source_entrance_mm(self) -> float:
        return self.source_support_mm - self.thickness_mm

    @property
    def magnification(self) -> float:
        return self.source_detector_mm / self.source_support_mm

    @property
    def tube_current_ma(self) -> float:
        return 1000 * self.mas / self.exposure_ms
