"""Checking a foreign object against the index. No text here quotes a patient's data."""

import re
import unicodedata

from pydicom import Dataset

from modality.dicom import values
from modality.dicom.structure import Unsound
from modality.studies.models import Patient, Series


def check(header: Dataset, series: Series) -> None:
    """Raise Unsound unless the object belongs in the series that has its Series Instance UID."""
    if series.study.uid != values.text(header, "StudyInstanceUID"):
        raise Unsound("other_study")
    if differing := _differing(series.study.patient, header):
        raise Unsound("other_patient", f"It differs in {' and '.join(differing)}.")


def _differing(patient: Patient, header: Dataset) -> list[str]:
    """A value that is missing contradicts nothing, but no one takes over a nameless study."""
    patient_id, name = values.text(header, "PatientID"), values.text(header, "PatientName")
    issuer = values.text(header, "IssuerOfPatientID")
    born = values.date_of(header, "PatientBirthDate")
    names, held_names = _spellings(name), _spellings(patient.name)
    differs = {
        "Patient ID": patient_id and patient_id != patient.patient_id,
        "Issuer of Patient ID": issuer and patient.issuer and issuer != patient.issuer,
        "Patient's Name": names and (held_names or not patient_id) and not names & held_names,
        "Patient's Birth Date": born and patient.birth_date and born != patient.birth_date,
    }
    return [attribute for attribute, found in differs.items() if found]


def _spellings(name: str) -> set[str]:
    """Family and given name in each script, without case, accents or punctuation."""
    plain = unicodedata.normalize("NFKD", name.casefold())
    groups = ("".join(group.split("^")[:2]) for group in plain.split("="))
    return {re.sub(r"[\W_]", "", group) for group in groups} - {""}
