from importlib.util import find_spec

from django.contrib import admin
from django.urls import include, path

from modality.config import status_bar
from modality.config.api import api

APPS = ("exams", "worklist", "transfer", "studies", "nodes", "jobs", "accounts")

urlpatterns = [
    path("admin/", admin.site.urls),
    path("api/v1/", api.urls),
    path("status", status_bar.view, name="status_bar"),
    # Not every app has pages of its own.
    *(
        path("", include(f"modality.{app}.urls"))
        for app in APPS
        if find_spec(f"modality.{app}.urls")
    ),
]
