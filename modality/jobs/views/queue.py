"""The Queue page."""

from django.db.models import Count, Q
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.views.decorators.http import require_safe

from modality.jobs import services
from modality.jobs.models import OPEN_STATES, Job, JobState
from modality.jobs.views.answers import action, done
from modality.jobs.views.listing import listing, matching, search_text

LOG_LINES = 200

TABS = {
    "all": Q(),
    "active": Q(state__in=OPEN_STATES),
    "failed": Q(state=JobState.FAILED),
    "finished": Q(state__in=(JobState.SUCCEEDED, JobState.CANCELLED)),
}
COLUMNS = {"job": ["label"], "state": ["state"], "created": []}


@require_safe
def queue(request: HttpRequest) -> HttpResponse:
    jobs = Job.objects.filter(matching(search_text(request), ["label", "kind", "error"]))
    counts = jobs.aggregate(**{name: Count("pk", filter=rule) for name, rule in TABS.items()})
    tab = request.GET.get("show", "")
    tab = tab if tab in TABS else "all"
    rows = jobs.filter(TABS[tab]).defer("params", "result")
    number = request.GET.get("job", "")
    chosen = Job.objects.filter(pk=number[:18]).first() if number.isdecimal() else None
    context = {
        "listing": listing(request, rows, COLUMNS, "-created"),
        "counts": counts,
        "tab": tab,
        "chosen": chosen,
        "log": list(chosen.log.order_by("-pk")[:LOG_LINES]) if chosen else [],
        "log_lines": LOG_LINES,
    }
    return render(request, "jobs/queue.html", context)


@action
def retry(request: HttpRequest, pk: int) -> HttpResponse:
    services.retry(get_object_or_404(Job, pk=pk))
    return done()


@action
def cancel(request: HttpRequest, pk: int) -> HttpResponse:
    services.cancel(get_object_or_404(Job, pk=pk))
    return done()
