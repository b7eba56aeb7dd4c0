"""Checks on patient and order data that a person or a script typed."""

from dataclasses import replace
from datetime import date
from typing import Any

from django.core.exceptions import ValidationError
from django.utils import timezone

from modality.dicom import uids
from modality.dicom.order import Patient
from modality.nodes.validators import check_attributes

EARLIEST_BIRTH = date(1880, 1, 1)
SEXES = ("F", "M", "O", "")
ORDER_KEYWORDS = {
    "accession": "AccessionNumber",
    "procedure_id": "RequestedProcedureID",
    "procedure_description": "RequestedProcedureDescription",
    "step_id": "ScheduledProcedureStepID",
    "referring_physician": "ReferringPhysicianName",
    "performing_physician": "PerformingPhysicianName",
    "medical_alerts": "MedicalAlerts",
}


def checked_patient(typed: Patient) -> Patient:
    patient = replace(
        typed,
        name=typed.name.strip(),
        id=typed.id.strip(),
        issuer=typed.issuer.strip(),
        sex=typed.sex.strip().upper(),
    )
    check_attributes(
        **{
            "patient.name": ("PatientName", patient.name),
            "patient.id": ("PatientID", patient.id),
            "patient.issuer": ("IssuerOfPatientID", patient.issuer),
        }
    )
    if not patient.name.strip("^= "):
        raise ValidationError({"patient.name": "Give the patient's name."})
    if not patient.id:
        raise ValidationError({"patient.id": "Give the patient's ID."})
    if patient.sex not in SEXES:
        raise ValidationError({"patient.sex": "Use F, M or O, or leave it empty."})
    if patient.birth_date and not EARLIEST_BIRTH <= patient.birth_date <= timezone.localdate():
        raise ValidationError(
            {"patient.birth_date": f"It must lie between {EARLIEST_BIRTH.year} and today."}
        )
    return patient


def checked_order_text(**typed: str) -> dict[str, Any]:
    fields = {name: text.strip() for name, text in typed.items()}
    check_attributes(**{name: (ORDER_KEYWORDS[name], text) for name, text in fields.items()})
    return fields


def emergency_patient() -> Patient:
    """A stand-in identity that no other patient has."""
    now = timezone.localtime()
    serial = f"{now:%y%m%d-%H%M%S}-{uids.new_uid()[-3:]}"
    return Patient(name=f"EMERGENCY^{serial}", id=f"EM{serial}")
