"""The remembered list of studies that are not archived, held to the query that it stands for."""

import itertools
import random
import re

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from modality.nodes.models import Node, Station
from modality.studies.models import Instance, Patient, Reference, Series, Study, Withdrawal
from modality.transfer import archiving, backlog, change_log
from modality.transfer.models import BacklogStudy, Change, Copy, Delivery

pytestmark = pytest.mark.django_db

UIDS = [f"2.25.{number}" for number in range(8)]


def listed():
    return set(backlog.among(Study.objects.all()).values_list("pk", flat=True))


def truth():
    return set(archiving.unarchived().values_list("series__study", flat=True))


class Site:
    """Writes as no service would: in bulk, past every signal, and in any order."""

    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.numbers = itertools.count()
        self.patient = Patient.objects.create()
        self.node = Node.objects.create(
            name="PACS", ae_title="PACS", host="127.0.0.1", port=1, services=["store"], archive=True
        )

    def some(self, model):
        """One row at random, as a query."""
        keys = list(model.objects.order_by("pk").values_list("pk", flat=True))
        return model.objects.filter(pk=self.chance.choice(keys or [0]))

    def add_object(self):
        if free := sorted(set(UIDS) - set(Instance.objects.values_list("uid", flat=True))):
            study = Study.objects.create(uid=next(self.numbers), patient=self.patient)
            series = Series.objects.create(uid=next(self.numbers), study=study)
            series = self.chance.choice([series, series, self.some(Series).get()])
            Instance.objects.create(uid=self.chance.choice(free), series=series, size=1)

    def judge(self):
        name, values = self.chance.choice(
            [
                ("verdict", ["", "accepted", "rejected"]),
                ("withdrawn", ["", "", Withdrawal.SAFETY]),
                ("quality_control", [False, False, True]),
            ]
        )
        self.some(Instance).update(**{name: self.chance.choice(values)})

    def refer(self):
        subject = self.chance.choice(UIDS)
        notes = [Reference(note=note, subject_id=subject) for note in self.some(Instance)]
        Reference.objects.bulk_create(notes, ignore_conflicts=True)

    def deliver(self):
        state = self.chance.choice(["failed", "sent", "committed", "committed"])
        Delivery.objects.bulk_create(
            [Delivery(instance=one, node=self.node, state=state) for one in self.some(Instance)],
            update_conflicts=True,
            unique_fields=["instance", "node"],
            update_fields=["state"],
        )

    def copy(self):
        self.some(Copy).update(current=False)
        for one in self.some(Delivery):
            Copy.objects.create(
                delivery=one, source=one.instance, uid=next(self.numbers), lossy=True
            )

    def move(self):
        model, name, above = self.chance.choice(
            [(Instance, "series", Series), (Series, "study", Study)]
        )
        for target in self.some(above):
            self.some(model).update(**{name: target})

    def remove(self):
        self.some(self.chance.choice([Study, Series, Instance, Reference, Delivery, Copy])).delete()

    def configure(self):
        Node.objects.update(services=self.chance.choice([["store"], ["store", "commit"]]))
        Station.objects.update(send_rejects=self.chance.random() < 0.5)

    def step(self):
        usual = [self.add_object, self.judge, self.refer, self.deliver, self.copy, self.remove]
        self.chance.choice([*usual * 3, self.move, self.move, self.configure])()


def test_the_list_is_true_after_any_write_whether_or_not_it_has_caught_up():
    site, seen = Site(seed=1), set()
    for _ in range(100):
        site.step()
        expected = truth()
        seen.add(frozenset(expected))
        assert listed() == expected
        if site.chance.random() < 0.6:
            backlog.catch_up()
            assert set(BacklogStudy.objects.values_list("pk", flat=True)) == expected
            assert not Change.objects.exists()
    assert len(seen) > 20


def test_a_note_follows_its_subject_in_another_study():
    site = Site(seed=1)
    site.add_object()
    subject = Instance.objects.get()
    series = Series.objects.create(
        uid="note", study=Study.objects.create(uid="note", patient=site.patient)
    )
    note = Instance.objects.create(uid="note", series=series, size=1)
    Instance.objects.filter(pk=subject.pk).update(wrong_patient=True)
    for change, expected in (
        (lambda: Reference.objects.create(note=note, subject=subject), set()),
        (subject.delete, {series.study_id}),
    ):
        backlog.catch_up()
        change()
        assert listed() == expected


def test_every_table_that_the_truth_reads_is_watched():
    Site(seed=1)
    sql = str(archiving.unarchived().values("series__study").query)
    watched = {column.model._meta.db_table for column in backlog.WATCHED}
    assert set(re.findall(r'(?:FROM|JOIN) "(\w+)"', sql)) == watched


def test_once_caught_up_the_list_looks_at_no_object():
    Site(seed=1).add_object()
    backlog.catch_up()
    with CaptureQueriesContext(connection) as queries:
        assert len(listed()) == 1
        backlog.catch_up()
    assert not [one for one in queries if re.search('"studies_instance"|^(?!SELECT)', one["sql"])]


def test_what_happened_without_a_trigger_is_not_missed():
    site = Site(seed=1)
    site.add_object()
    backlog.catch_up()
    name = change_log.Trigger(change_log.Column(Delivery, "instance_id"), "INSERT").name
    table = "" if connection.vendor == "sqlite" else f" ON {Delivery._meta.db_table}"
    with connection.cursor() as cursor:
        cursor.execute(f"DROP TRIGGER {name}{table}")
    Delivery.objects.create(instance=Instance.objects.get(), node=site.node, state="committed")
    assert listed() == set()
    backlog.catch_up()
    assert (listed(), change_log.missing(backlog.WATCHED)) == (set(), [])


def test_a_long_log_is_not_read_in_part(monkeypatch):
    site = Site(seed=1)
    backlog.catch_up()
    monkeypatch.setattr(backlog, "MOST_CHANGES", 2)
    for _ in range(4):
        site.add_object()
    assert listed() == truth()
    backlog.catch_up()
    assert (listed(), Change.objects.count()) == (truth(), 0)
