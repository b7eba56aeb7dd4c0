"""The pieces that every page is made of."""

from datetime import date, datetime
from typing import Any, NamedTuple

from django import template
from django.utils import dateformat, timezone
from django.utils.html import format_html
from django.utils.safestring import SafeString

from modality.dicom import values
from modality.jobs.registry import why_no_retry

register = template.Library()
register.filter(why_no_retry)


class Look(NamedTuple):
    """How a state is shown: never by its colour alone."""

    tone: str
    icon: str
    words: str


# The states of jobs, exams, devices, verdicts and deliveries. A word looks the same everywhere.
LOOKS = {
    "queued": Look("idle", "clock", "Queued"),
    "running": Look("busy", "busy", "Running"),
    "waiting": Look("warn", "clock", "Waiting"),
    "succeeded": Look("ok", "ok", "Succeeded"),
    "failed": Look("bad", "bad", "Failed"),
    "cancelled": Look("idle", "idle", "Cancelled"),
    "in_progress": Look("info", "pulse", "In progress"),
    "closing": Look("warn", "clock", "Closing"),
    "completed": Look("ok", "ok", "Completed"),
    "discontinued": Look("warn", "idle", "Discontinued"),
    "ready": Look("ok", "ok", "Ready"),
    "fault": Look("bad", "bad", "Fault"),
    "accepted": Look("ok", "ok", "Accepted"),
    "rejected": Look("bad", "bad", "Rejected"),
    "passed": Look("ok", "ok", "Passed"),
    "due": Look("warn", "clock", "Due"),
    "evaluating": Look("busy", "busy", "Evaluating"),
    "invalid": Look("warn", "warn", "Not measurable"),
    "printed": Look("ok", "ok", "Printed"),
    "unconfirmed": Look("warn", "warn", "Unconfirmed"),
    "sent": Look("ok", "check", "Sent"),
    "retrieved": Look("ok", "download", "Retrieved"),
    "commit_pending": Look("info", "clock", "Committing"),
    "committed": Look("ok", "shield", "Committed"),
}


@register.simple_tag
def icon(name: str) -> SafeString:
    return format_html(
        '<svg class="icon icon-{0}" aria-hidden="true"><use href="#icon-{0}"/></svg>', name
    )


@register.simple_tag
def badge(state: str, text: str = "") -> SafeString:
    look = LOOKS.get(state) or Look("idle", "info", words(state))
    return format_html(
        '<span class="badge {}">{}{}</span>', look.tone, icon(look.icon), text or look.words
    )


@register.filter
def when(moment: datetime | None, clock: str = "H:i") -> str:
    """The site's time of day, with the date unless that is today."""
    if not moment:
        return "—"
    local = timezone.localtime(moment)
    prefix = "" if local.date() == timezone.localdate() else "j M Y "
    return format_html(
        '<time class="nowrap" datetime="{}">{}</time>',
        local.isoformat(timespec="seconds"),
        dateformat.format(local, prefix + clock),
    )


@register.filter
def day(value: date | None) -> str:
    """With the month in letters, which cannot be read in the wrong order."""
    return dateformat.format(value, "j M Y") if value else "—"


@register.filter
def person(name: str) -> str:
    return values.display_name(name) or "No name"


@register.inclusion_tag("parts/column.html", takes_context=True)
def column(context: template.Context, name: str, title: str) -> dict[str, Any]:
    """The heading of a column that sorts the page's `listing`."""
    sort = context["listing"].sort
    query = context["request"].GET.copy()
    query["sort"] = f"-{name}" if sort == name else name
    query.pop("page", None)
    order = {name: "ascending", f"-{name}": "descending"}.get(sort)
    return {"name": name, "title": title, "order": order, "query": query.urlencode()}


@register.filter
def words(name: str) -> str:
    return name.replace("_", " ").capitalize()


@register.filter
def sex(code: str) -> str:
    return {"F": "Female", "M": "Male", "O": "Other"}.get(code, code)
