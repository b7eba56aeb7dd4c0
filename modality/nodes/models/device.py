from django.core.exceptions import ValidationError
from django.db import models

from modality.devices import registry
from modality.devices.protocol import Driver, SettingsError


def driver_choices() -> list[tuple[str, str]]:
    return [(name, name) for name in registry.driver_names()]


class Device(models.Model):
    """A source of frames, reached through a driver."""

    class State(models.TextChoices):
        UNKNOWN = "unknown"
        READY = "ready"
        FAULT = "fault"

    name = models.CharField(max_length=64, unique=True)
    driver = models.CharField(max_length=64, choices=driver_choices)
    settings = models.JSONField(default=dict, blank=True)
    enabled = models.BooleanField(default=True)

    # As last reported by the device's worker, which may be on another host.
    state = models.CharField(max_length=8, choices=State, default=State.UNKNOWN, editable=False)
    message = models.TextField(blank=True, editable=False)
    set_aside = models.JSONField(default=list, editable=False)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.name

    @property
    def queue(self) -> str:
        return f"device.{self.pk}"

    @property
    def driver_class(self) -> type[Driver]:
        return registry.driver_class(self.driver)

    @property
    def on_screen_switch(self) -> bool:
        return self.driver_class.on_screen_switch

    @property
    def manual_technique(self) -> bool:
        return self.driver_class.manual_technique

    def open(self) -> Driver:
        return registry.open_driver(self.driver, self.settings)

    def clean(self) -> None:
        if self.settings is None:
            self.settings = {}
        if not isinstance(self.settings, dict):
            raise ValidationError({"settings": "Give a JSON object."})
        if self.driver in registry.driver_names():
            try:
                self.open()
            except SettingsError as error:
                raise ValidationError({"settings": str(error)}) from None
