"""The Import page. `frontend/src/upload.ts` sends the files to the REST route."""

from dataclasses import dataclass

from django.db.models import Count, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from modality.jobs.models import Job
from modality.jobs.views.answers import operators_only, page
from modality.media import importing
from modality.studies.models import Study
from modality.studies.queries import search

IMPORTS_SHOWN = 10


@dataclass(frozen=True)
class Import:
    job: Job
    studies: QuerySet[Study]


@operators_only
@page
def imports(request: HttpRequest) -> HttpResponse:
    jobs = Job.objects.filter(kind=importing.KIND).order_by("-id")[:IMPORTS_SHOWN]
    context = {
        "imports": [Import(job, _studies_of(job)) for job in jobs],
        "most_files": importing.MOST_FILES,
        "most_bytes": importing.MOST_BYTES,
    }
    return render(request, "media/imports.html", context)


def _studies_of(job: Job) -> QuerySet[Study]:
    imported = (job.result or {}).get("imported", [])
    found = search().filter(series__instances__uid__in=imported)
    return found.annotate(imported=Count("series__instances"))
