"""What the dashboard says about quality control."""

from collections.abc import Iterator
from itertools import groupby

from django.template.defaultfilters import pluralize
from django.urls import reverse

from modality.exams.attention import Concern
from modality.nodes.models import Calibration
from modality.quality.checks import queries


def concerns() -> Iterator[Concern]:
    for device, group in groupby(queries.standings(), lambda each: each.device):
        standings = list(group)
        for each in standings:
            if each.last and each.state == "failed":
                title = f"{each.task.title} failed on {device}"
                yield Concern("bad", title, each.task.remedy, each.last.get_absolute_url())
        newest = Calibration.objects.filter(device=device, withdrawn_at=None).first()
        if newest and newest.problem:
            address = reverse("qc_task", args=[device.pk, "calibration"])
            yield Concern("bad", f"{newest} is damaged", newest.problem, address)
        if due := [each.task.title for each in standings if each.state == "due"]:
            title = f"{len(due)} QC task{pluralize(len(due))} due on {device}"
            yield Concern("warn", title, ", ".join(due), reverse("qc_tasks"))
