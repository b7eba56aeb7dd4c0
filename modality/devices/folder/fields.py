"""The fields of a frame's JSON file and of the device's settings."""

import dataclasses
from datetime import date, time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from modality.dicom.values import parse_date, parse_time
from modality.imaging.acquisition import Acquisition, FrameKind

ELEMENTS = {
    "Ag": ("silver",),
    "Al": ("aluminium", "aluminum"),
    "Cu": ("copper",),
    "Mo": ("molybdenum",),
    "Rh": ("rhodium",),
    "Ti": ("titanium",),
    "W": ("tungsten", "wolfram"),
}
SIDES = {"LEFT": "L", "RIGHT": "R", "BOTH": "B"}


def _symbol(text: str) -> str:
    for symbol, names in ELEMENTS.items():
        if text.lower() in (symbol.lower(), *names):
            return symbol
    raise ValueError(f"should be one of {', '.join(ELEMENTS)}")


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _day(value: object) -> date:
    day = parse_date(str(value).strip().replace("T", " ").partition(" ")[0])
    if day is None:
        raise ValueError("should be a date, written as 2025-01-31")
    return day


def _time_of_day(value: object) -> time:
    found = parse_time(value.strip()) if isinstance(value, str) else None
    if found is None:
        raise ValueError("should be a time, written as 08:30")
    return found


def _folded(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _term(value: object) -> object:
    return value.strip().upper() if isinstance(value, str) else value


def _side(text: str) -> str:
    return SIDES.get(text.upper(), text.upper())


Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0, lt=2**31)]
FilterType = Literal["STRIP", "WEDGE", "BUTTERFLY", "MULTIPLE", "FLAT", "NONE"]
Grid = Literal["FIXED", "FOCUSED", "RECIPROCATING", "PARALLEL", "CROSSED", "NONE"]
Rectification = Literal["SINGLE PHASE", "THREE PHASE", "CONST POTENTIAL"]
Side = Annotated[Number, Field(gt=0, le=2000)]
Element = Annotated[str, AfterValidator(_symbol)]
# What a DICOM string can hold: no control characters and no backslash.
Text = Annotated[str, Field(max_length=64, pattern=r"^[^\x00-\x1f\x7f\\]*$")]
ONLY_RECORDED = (
    *("grid", "paddle", "filter_mm", "filter_type", "table_type", "table_deg", "aborted"),
    *("detector_celsius", "detector_configuration", "detector_mode", "detector_nominal"),
    *("binning", "element_mm", "field_origin", "calibrated_time"),
    *("exposures_since_calibration", "exposures_since_manufacture", "since_last_exposure_s"),
    *("rectification", "detector_description", "active_mm", "active_origin"),
    *("active_ms", "activation_offset_ms"),
)


class OptionalFields(BaseModel):
    """Fields that a frame may leave out, and that the settings then supply."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, str_strip_whitespace=True, coerce_numbers_to_str=True
    )

    gantry_deg: Number | None = Field(None, ge=-360, le=360)
    glandular_dose_mgy: Number | None = Field(None, ge=0, le=1000)
    detector_id: Text | None = None
    calibrated_on: Annotated[date, BeforeValidator(_day)] | None = None
    automatic: bool | None = None
    focal_spot_mm: Number | None = Field(None, gt=0, le=5)
    grid: Annotated[Grid, BeforeValidator(_term)] | None = None
    paddle: Text | None = None
    filter_mm: Number | None = Field(None, gt=0, le=10)
    detector_celsius: Number | None = Field(None, ge=-50, le=100)
    aborted: bool | None = None
    filter_type: Annotated[FilterType, BeforeValidator(_term)] | None = None
    table_type: Annotated[Literal["FIXED", "TILTING", "NONE"], BeforeValidator(_term)] | None = None
    table_deg: Number | None = Field(None, ge=-180, le=180)
    detector_configuration: Annotated[Literal["AREA", "SLOT"], BeforeValidator(_term)] | None = None
    detector_mode: Text | None = None
    binning: Count | None = Field(None, gt=0, le=64)
    element_mm: Number | None = Field(None, gt=0, le=5)
    field_origin: tuple[Count, Count] | None = None
    rectification: Annotated[Rectification, BeforeValidator(_term)] | None = None
    detector_description: Text | None = None
    active_mm: tuple[Side, Side] | None = None
    active_origin: tuple[Count, Count] | None = None
    active_ms: Number | None = Field(None, gt=0, le=600_000)
    activation_offset_ms: Number | None = Field(None, ge=-600_000, le=600_000)

    @model_validator(mode="before")
    @classmethod
    def _blank_is_absent(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return {k: v for k, v in fields.items() if v is not None and str(v).strip()}


class Settings(OptionalFields):
    model_config = ConfigDict(extra="forbid")

    path: Path
    manufacturer: Text = "Unspecified"
    model: Text = "Frame folder"
    serial_number: Text = "Unspecified"
    detector_type: Literal["DIRECT", "SCINTILLATOR", "STORAGE", "FILM"] = "DIRECT"

    @field_validator("path")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        if not path.is_absolute() or "\0" in str(path):
            raise ValueError("should be an absolute path")
        return path


class FrameFields(OptionalFields):
    """The ranges are far wider than any real unit's: they catch wrong units and garbage."""

    exposure: str
    file: str
    kind: Annotated[FrameKind, BeforeValidator(_folded)]
    bits: Annotated[int, BeforeValidator(_not_boolean)] = Field(ge=8, le=16)
    pixel_mm: Number = Field(ge=0.005, le=5)
    kvp: Number = Field(ge=10, le=150)
    mas: Number = Field(gt=0, le=5000)
    exposure_ms: Number = Field(ge=1, le=120_000)
    target: Element
    filter: Element
    hvl_mm_al: Number = Field(gt=0, le=15)
    entrance_kerma_mgy: Number = Field(ge=0, le=1000)
    thickness_mm: Number = Field(ge=0, le=300)
    force_n: Number = Field(ge=0, le=1000)
    source_detector_mm: Number = Field(ge=100, le=3000)
    pivot_height_mm: Number = Field(ge=-500)
    support_height_mm: Number = Field(ge=0)
    angles_deg: tuple[Annotated[Number, Field(gt=-90, lt=90)], ...] = Field(min_length=1)
    # True of one moment only, so the settings cannot supply them.
    detector_nominal: bool | None = None
    calibrated_time: Annotated[time, BeforeValidator(_time_of_day)] | None = None
    exposures_since_calibration: Count | None = None
    exposures_since_manufacture: Count | None = None
    since_last_exposure_s: Number | None = Field(None, ge=0, le=1e9)
    # Not asked for, but checked against armed.json if the detector repeats them.
    laterality: Annotated[str, AfterValidator(_side)] | None = None
    view: str | None = None
    mode: str | None = None

    @field_validator("angles_deg", mode="before")
    @classmethod
    def _one_angle_is_a_list(cls, angles: object) -> object:
        return angles if isinstance(angles, list) else [angles]

    @field_validator(*ONLY_RECORDED, mode="wrap")
    @classmethod
    def _not_worth_an_image(cls, value: object, read: ValidatorFunctionWrapHandler) -> object:
        """Nothing is worked out from these, so one that cannot be read is left out."""
        try:
            return read(value)
        except ValidationError:
            return None

    @model_validator(mode="after")
    def _source_is_above_everything(self) -> Self:
        if self.support_height_mm + self.thickness_mm >= self.source_detector_mm:
            raise ValueError(
                "support_height_mm plus thickness_mm should be less than source_detector_mm"
            )
        if self.pivot_height_mm >= self.source_detector_mm:
            raise ValueError("pivot_height_mm should be less than source_detector_mm")
        return self

    def acquisition(self, settings: Settings) -> Acquisition:
        names = {field.name for field in dataclasses.fields(Acquisition)}
        values = {
            "detector_id": settings.serial_number,
            **settings.model_dump(exclude_none=True),
            **self.model_dump(exclude_none=True),
        }
        if self.calibrated_on is None:  # a time is of no other day than the frame's own
            values.pop("calibrated_time", None)
        return Acquisition(**{name: values[name] for name in names & values.keys()})


class DarkFields(FrameFields):
    """A read-out without X-rays has no technique to report."""

    kvp: Number = Field(0, ge=0)
    mas: Number = Field(0, ge=0)
    exposure_ms: Number = Field(0, ge=0)
    target: Text = ""
    filter: Text = ""
    hvl_mm_al: Number = Field(0, ge=0)
    entrance_kerma_mgy: Number = Field(0, ge=0)
    thickness_mm: Number = Field(0, ge=0)
    force_n: Number = Field(0, ge=0)


def explain(error: ValidationError) -> str:
    """Name each faulty field with its value and what it should be."""
    causes = []
    for fault in error.errors()[:5]:
        name = str(fault["loc"][0])[:40] if fault["loc"] else ""
        should = fault["msg"].removeprefix("Value error, ")
        should = should.removeprefix("Input ").removeprefix("String ")
        if fault["type"] == "string_pattern_mismatch":
            should = "should have no backslash or control character"
        if fault["type"] == "missing":
            causes.append(f"{name} is missing")
        elif fault["type"] == "extra_forbidden":
            causes.append(f"{name} is not a known setting")
        else:
            causes.append(f"{name} is {fault['input']!r:.40}: it {should}" if name else should)
    return "; ".join(causes)
