"""Admin form fields for settings that are lists or secrets."""

from collections.abc import Mapping
from typing import Any

from django import forms


def checkboxes(options: Mapping[str, str], **kwargs: Any) -> forms.MultipleChoiceField:
    return forms.MultipleChoiceField(
        choices=list(options.items()), widget=forms.CheckboxSelectMultiple, required=False, **kwargs
    )


class CommaSeparatedField(forms.CharField):
    def prepare_value(self, value: Any) -> Any:
        return ", ".join(value) if isinstance(value, list) else value

    def clean(self, value: Any) -> list[str]:
        return [part.strip() for part in super().clean(value).split(",") if part.strip()]


class SecretTextarea(forms.Textarea):
    """Never shows its value, whether stored or just typed."""

    def format_value(self, value: Any) -> None:
        return None


class RankedChoiceWidget(forms.MultiWidget):
    def decompress(self, value: Any) -> list[Any]:
        return list(value or [])


class RankedChoiceField(forms.MultiValueField):
    """A first choice, a second choice and so on."""

    def __init__(self, options: Mapping[str, str], count: int, **kwargs: Any) -> None:
        ranks = [
            forms.ChoiceField(
                choices=[("", "—"), *options.items()],
                required=False,
                widget=forms.Select({"aria-label": f"Choice {rank + 1}"}),
            )
            for rank in range(count)
        ]
        widget = RankedChoiceWidget([rank.widget for rank in ranks])
        super().__init__(ranks, widget=widget, required=False, require_all_fields=False, **kwargs)

    def compress(self, data_list: list[str]) -> list[str]:
        return list(dict.fromkeys(filter(None, data_list)))
