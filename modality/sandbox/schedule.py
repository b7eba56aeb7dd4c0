"""A day's made-up mammography schedule. The same day always gives the same orders and UIDs."""

from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from pydicom.dataset import Dataset

from modality.dicom.uids import derived_uid

CODING_SCHEME = "99MODALITY"
PROCEDURES = {
    "SCREEN": "Screening mammography, bilateral",
    "SCREEN-ID": "Screening mammography with implants",
    "DIAG-L": "Diagnostic mammography, left",
    "DIAG-R": "Diagnostic mammography, right",
    "DIAG-B": "Diagnostic mammography, bilateral",
}
NOT_PREGNANT, POSSIBLY_PREGNANT = 1, 2
_FIRST_SLOT, _SLOT = time(8), timedelta(minutes=40)


class Booking(NamedTuple):
    name: str
    born: str
    procedure: str = "SCREEN"
    reason: str = "Routine screening"
    alerts: str = ""
    allergies: str = ""
    special_needs: str = ""
    pregnancy: int = NOT_PREGNANT
    sex: str = "F"
    priority: str = "ROUTINE"


BOOKINGS = (
    Booking("Testpatient^Änne", "19680314"),
    Booking("Example^Beatrice", "19590702", alerts="Pacemaker, left chest wall"),
    Booking("Placeholder^Chloé", "19741120", "SCREEN-ID", alerts="Breast implants, both sides"),
    Booking("Sample^Dolores", "19630509", "DIAG-L", "Recall: asymmetry in the left breast"),
    Booking(
        "Mockup^Elif",
        "19880127",
        "DIAG-R",
        "Palpable lump in the right breast",
        pregnancy=POSSIBLY_PREGNANT,
        priority="HIGH",
    ),
    Booking("Тестова^Фаина", "19610830", allergies="Latex"),
    Booking("Dummy^Greta", "19520216", special_needs="Uses a wheelchair"),
    Booking("Shiken^Hanako=試験^花子=しけん^はなこ", "19700605"),
    Booking("Fictive^Ingrid", "19661011", "DIAG-B", "Follow-up of calcifications"),
    Booking("Specimen^Jörg", "19570423", "DIAG-L", "Swelling behind the left nipple", sex="M"),
)


def orders(day: date, station: str) -> list[Dataset]:
    return [_order(day, station, number, booking) for number, booking in enumerate(BOOKINGS, 1)]


def _code(value: str) -> Dataset:
    code = Dataset()
    code.CodeValue = value
    code.CodingSchemeDesignator = CODING_SCHEME
    code.CodeMeaning = PROCEDURES[value]
    return code


def _order(day: date, station: str, number: int, booking: Booking) -> Dataset:
    serial = f"{day:%y%m%d}{number:02}"
    start = datetime.combine(day, _FIRST_SLOT) + (number - 1) * _SLOT

    step = Dataset()
    step.Modality = "MG"
    step.ScheduledStationAETitle = station
    step.ScheduledStationName = "Mammography 1"
    step.ScheduledProcedureStepLocation = "Room 1"
    step.ScheduledProcedureStepStartDate = f"{start:%Y%m%d}"
    step.ScheduledProcedureStepStartTime = f"{start:%H%M%S}"
    step.ScheduledPerformingPhysicianName = "Testradiologist^Rita"
    step.ScheduledProcedureStepID = f"SPS{serial}"
    step.ScheduledProcedureStepDescription = PROCEDURES[booking.procedure]
    step.ScheduledProtocolCodeSequence = [_code(booking.procedure)]
    step.ScheduledProcedureStepStatus = "SCHEDULED"

    order = Dataset()
    order.PatientName = booking.name
    order.PatientID = f"DEMO{number:04}"
    order.IssuerOfPatientID = "SANDBOX"
    order.PatientBirthDate = booking.born
    order.PatientSex = booking.sex
    order.MedicalAlerts = booking.alerts
    order.Allergies = booking.allergies
    order.SpecialNeeds = booking.special_needs
    order.PregnancyStatus = booking.pregnancy
    order.AccessionNumber = f"A{serial}"
    order.ReferringPhysicianName = order.RequestingPhysician = "Testdoctor^Dana"
    order.StudyInstanceUID = derived_uid("sandbox study", day.isoformat(), str(number))
    order.RequestedProcedureID = f"RP{serial}"
    order.RequestedProcedureDescription = PROCEDURES[booking.procedure]
    order.RequestedProcedureCodeSequence = [_code(booking.procedure)]
    order.RequestedProcedurePriority = booking.priority
    order.ReasonForTheRequestedProcedure = booking.reason
    order.ScheduledProcedureStepSequence = [step]
    return order
