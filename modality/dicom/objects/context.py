"""The small values from which objects and messages are built. Times are the site's own."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydicom.sr.coding import Code

from modality.imaging.acquisition import Acquisition, Laterality

CodingScheme = Literal["SCT", "SRT", "SNM3"]


@dataclass(frozen=True, kw_only=True)
class Site:
    ae_title: str
    station_name: str
    institution_name: str
    institution_address: str
    department: str = ""
    location: str = ""
    coding_scheme: CodingScheme = "SCT"
    character_set: str = ""  # empty means the order's own where the text fits, else UTF-8
    uid_root: str = ""
    pixel_spacing: bool = False
    voi_tables: bool = False
    further_patient_data: bool = False


@dataclass(frozen=True, kw_only=True)
class Equipment:
    manufacturer: str
    model: str
    serial_number: str
    detector_type: str = "DIRECT"


@dataclass(frozen=True, kw_only=True)
class StudyDetails:
    """What the console adds to the order; the same in every object of a study."""

    id: str
    started_at: datetime
    description: str
    procedure_codes: tuple[Code, ...] = ()  # empty if the requested procedure was not done


@dataclass(frozen=True, kw_only=True)
class PerformedStep:
    uid: str
    id: str
    started_at: datetime
    description: str
    protocol_name: str
    protocol_codes: tuple[Code, ...] = ()
    operator: str = ""
    comments: str = ""


@dataclass(frozen=True, kw_only=True)
class SeriesPlace:
    """Where an object sits in its study."""

    series_uid: str
    series_number: int
    series_started_at: datetime
    instance_uid: str
    instance_number: int


@dataclass(frozen=True, kw_only=True)
class View:
    laterality: Laterality
    view: str  # a key of codes.VIEWS
    modifiers: tuple[str, ...] = ()  # keys of codes.MODIFIERS
    implant: bool = False
    partial_sections: tuple[str, ...] = ()  # up to two keys of codes.PARTIAL_SECTIONS
    phase: str = ""  # the step of a biopsy


@dataclass(frozen=True, kw_only=True)
class Irradiation:
    """One exposure, as image, MPPS and dose report must agree on it."""

    uid: str
    number: int
    exposed_at: datetime
    view: View
    acquisition: Acquisition
    glandular_dose_mgy: float | None
    dose_note: str = ""  # why the dose is an estimate, or missing
    operator: str = ""  # a second one follows a backslash
    comments: str = ""
