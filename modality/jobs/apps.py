from django.apps import AppConfig
from django.utils.module_loading import autodiscover_modules


class JobsConfig(AppConfig):
    name = "modality.jobs"

    def ready(self) -> None:
        # Not only in workers: cancelling and retrying call a kind's hooks from the web process.
        autodiscover_modules("tasks")
