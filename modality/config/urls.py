from importlib import import_module
from importlib.util import find_spec

from django.contrib import admin
from django.urls import URLPattern, URLResolver, include, path

from modality.config import status_bar

APPS = ("quality", "exams", "worklist", "media", "transfer", "studies", "nodes", "jobs", "accounts")

urlpatterns: list[URLPattern | URLResolver] = [
    path("admin/", admin.site.urls),
    path("status", status_bar.view, name="status_bar"),
    *(
        path("", include(f"modality.{app}.urls"))
        for app in APPS
        if find_spec(f"modality.{app}.urls")
    ),
]
if find_spec("modality.config.api"):
    urlpatterns.append(path("api/v1/", import_module("modality.config.api").api.urls))
