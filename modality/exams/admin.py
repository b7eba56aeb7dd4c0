from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest

from modality.dicom import codes
from modality.dicom.biopsy import PHASES
from modality.exams.models import Needle, Protocol, ProtocolView
from modality.nodes.fields import CommaSeparatedField


class ProtocolViewForm(forms.ModelForm[ProtocolView]):
    modifiers = CommaSeparatedField(
        required=False, help_text=f"Any of {', '.join(codes.MODIFIERS)}, with commas between."
    )
    phase = forms.ChoiceField(
        required=False, choices=[("", "—"), *((key, each.title) for key, each in PHASES.items())]
    )


class ProtocolViewRows(
    forms.BaseInlineFormSet[ProtocolView, Protocol, forms.ModelForm[ProtocolView]]
):
    def add_fields(self, form: forms.ModelForm[ProtocolView], index: int | None) -> None:
        super().add_fields(form, index)
        # A screen reader does not take a field's name from the head of its column.
        for cell in form.visible_fields():
            cell.field.widget.attrs["aria-label"] = cell.label


class ProtocolViewInline(admin.TabularInline[ProtocolView, Protocol]):
    model = ProtocolView
    form = ProtocolViewForm
    formset = ProtocolViewRows
    fields = ["position", "laterality", "view", "modifiers", "implant", "mode", "phase"]
    extra = 0


class ProtocolForm(forms.ModelForm[Protocol]):
    procedure_codes = CommaSeparatedField(
        required=False,
        help_text="Protocol or procedure code values as the RIS sends them, with commas between.",
    )


@admin.register(Needle)
class NeedleAdmin(admin.ModelAdmin[Needle]):
    list_display = ["name", "stroke_mm", "aperture_mm", "dead_space_mm", "least_margin_mm"]
    save_as = True


@admin.register(Protocol)
class ProtocolAdmin(admin.ModelAdmin[Protocol]):
    form = ProtocolForm
    inlines = [ProtocolViewInline]
    list_display = ["name", "codes", "planned_views", "is_default"]
    save_as = True

    def get_queryset(self, request: HttpRequest) -> QuerySet[Protocol]:
        return super().get_queryset(request).prefetch_related("views")

    def codes(self, protocol: Protocol) -> str:
        return ", ".join(protocol.procedure_codes)

    def planned_views(self, protocol: Protocol) -> str:
        return " ".join(view.label for view in protocol.views.all())
