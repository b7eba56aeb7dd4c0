"""Asking the RIS from the dashboard."""

from typing import Any

from django.http import HttpRequest, HttpResponse

from modality.accounts.access import user_of
from modality.dicom.worklist_keys import WorklistQuery
from modality.jobs.views.answers import action, dialog, done, operators_only, posted
from modality.nodes.models import Station
from modality.worklist import services
from modality.worklist.forms import SearchForm


@action
def refresh(request: HttpRequest) -> HttpResponse:
    services.refresh(user_of(request))
    return done()


@operators_only
def search(request: HttpRequest) -> HttpResponse:
    def submit(typed: dict[str, Any]) -> HttpResponse:
        job = services.search(WorklistQuery(**typed), user_of(request))
        return done(address=f"?search={job.pk}")

    form = SearchForm(posted(request), initial={"modality": Station.current().worklist_modality})
    return dialog(request, "worklist/search.html", form, submit)
