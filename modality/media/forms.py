from typing import Any

from django import forms

from modality.dicom import values
from modality.dicom.order import Patient as Identity
from modality.media import assigning
from modality.media.models import PROFILE_CHOICES, Drive, Export, Folder
from modality.studies.models import Study

PATIENTS_OFFERED = 8


class ExportForm(forms.Form):
    profile = forms.ChoiceField(label="Medium", choices=PROFILE_CHOICES)
    destination = forms.ChoiceField(label="Write to")
    label = forms.CharField(required=False, max_length=16, help_text="A to Z, digits and _")
    path = forms.CharField(label="Subfolder", required=False, help_text="Only for a folder")
    viewer = forms.BooleanField(label="Add a viewer for web browsers", required=False, initial=True)
    for_processing = forms.BooleanField(
        label="Include raw images and projections", required=False, initial=True
    )
    compress = forms.BooleanField(label="Compress without loss (DVD and USB)", required=False)
    multi_session = forms.BooleanField(
        label="When burning, add to the disc and leave it open for more", required=False
    )

    def __init__(self, data: Any) -> None:
        super().__init__(data)
        folders, drives = Folder.objects.filter(writable=True), Drive.objects.all()
        destination = self.fields["destination"]
        assert isinstance(destination, forms.ChoiceField)
        destination.choices = [
            ("zip", "A ZIP archive to download"),
            ("iso", "An ISO image to download"),
            *((f"folder-{folder.pk}", f"Folder: {folder}") for folder in folders),
            *((f"disc-{drive.pk}", f"Burn in {drive}") for drive in drives),
        ]
        if not folders:
            del self.fields["path"]
        if not drives:
            del self.fields["multi_session"]

    def export(self) -> Export:
        typed = dict(self.cleaned_data)
        form, _, pk = typed.pop("destination").partition("-")
        place = {"folder_id" if form == Export.Format.FOLDER else "drive_id": int(pk)} if pk else {}
        return Export(format=form, **place, **typed)


class PlaceForm(forms.Form):
    folder = forms.ModelChoiceField(Folder.objects.all(), empty_label=None)
    path = forms.CharField(
        label="Subfolder or file", required=False, help_text="Empty for the whole folder"
    )


class AssignForm(forms.Form):
    known = forms.ChoiceField(label="Assign to", widget=forms.RadioSelect, required=False)
    patient_id = forms.CharField(
        label="Patient ID", required=False, help_text="Enough if the console knows it"
    )
    patient_name = forms.CharField(label="Name", required=False, help_text="Family^Given")
    patient_birth_date = forms.DateField(
        label="Birth date", required=False, widget=forms.DateInput({"type": "date"})
    )
    accession = forms.CharField(required=False, help_text="Empty keeps the study's own")

    def __init__(self, data: Any, study: Study) -> None:
        super().__init__(data)
        likely = assigning.likely_patients(study)[:PATIENTS_OFFERED]
        self._offered = {str(patient.pk): assigning.identity_of(patient) for patient in likely}
        known = self.fields["known"]
        assert isinstance(known, forms.ChoiceField)
        offers = [(pk, _described(patient)) for pk, patient in self._offered.items()]
        known.choices = [*offers, ("", "The patient typed below")]
        if not offers:
            del self.fields["known"]

    def clean(self) -> None:
        if self.cleaned_data.get("known") and self.cleaned_data.get("patient_id"):
            raise forms.ValidationError("Choose a patient or type one, not both.")

    def patient(self) -> Identity:
        typed = self.cleaned_data
        return self._offered.get(typed.get("known", "")) or Identity(
            typed["patient_name"], typed["patient_id"], birth_date=typed["patient_birth_date"]
        )


def _described(patient: Identity) -> str:
    born = patient.birth_date
    parts = (values.display_name(patient.name), patient.id, born and f"born {born:%-d %b %Y}")
    return " · ".join(str(part) for part in parts if part)
