import json

import pytest
from django.core.exceptions import ValidationError
from django.core.management import CommandError, call_command

from modality.exams.models import Protocol
from modality.nodes.models import Node, Station
from modality.transfer.models import Rule
from modality.upkeep import settings_file
from tests.support.clinic import ok

pytestmark = pytest.mark.django_db
FORMAT = {"format": settings_file.FORMAT}
PACS = {"name": "PACS", "ae_title": "PACS", "host": "127.0.0.1", "port": 104}
SITE = FORMAT | {
    "station": {"ae_title": "ROOM1", "institution_name": "Klinik Änne", "default_device": "Small"},
    "devices": [{"name": "Small", "driver": "simulator", "settings": {"rows": 64}}],
    "nodes": [
        PACS | {"archive": True, "commit_node": "Vault"},
        PACS | {"name": "Vault", "services": ["commit"]},
        PACS | {"name": "Imager", "services": ["print"], "printer": {"bits": 12}},
    ],
    "rules": [{"node": "PACS", "when": "accept", "objects": ["presentation", "dose"]}],
    "protocols": [
        {"name": "Spot", "views": [{"laterality": "L", "view": "CC", "modifiers": ["S"]}]}
    ],
}


def test_an_export_sets_up_another_console_alike(api):
    assert ok(api.post("/settings", SITE))["nodes"] == 3
    exported = ok(api.get("/settings"))
    assert Node.objects.get(name="PACS").commit_node.name == "Vault"
    assert Node.objects.get(name="Imager").printer.bits == 12
    assert Station.current().default_device.settings == {"rows": 64}
    assert [view.modifiers for view in Protocol.objects.get(name="Spot").views.all()] == [["S"]]

    Node.objects.update(commit_node=None)
    for model in (Node, Protocol, Station):
        model.objects.all().delete()
    for _ in range(2):
        ok(api.post("/settings", exported))
        assert ok(api.get("/settings")) == exported
    assert Rule.objects.count() == 1


def test_a_second_room_keeps_its_own_identity(api):
    ok(api.post("/settings?keep_identity=true", SITE))
    station = Station.current()
    assert (station.ae_title, station.institution_name) == ("MAMMO", "Klinik Änne")


def test_only_an_administrator_sees_settings_and_no_one_the_key(api, api_as):
    Station.current()
    Station.objects.update(tls_private_key="VERY SECRET")
    assert b"SECRET" not in api.get("/settings").content
    assert api_as("technologist").get("/settings").status_code == 403
    assert api_as("technologist").post("/settings", SITE).status_code == 403


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format": "other"}, "format:"),
        ({"node": []}, "Is nodes meant?"),
        ({"nodes": {}}, "nodes: Give a list"),
        ({"nodes": [PACS, PACS]}, "nodes[1]: The name 'PACS' comes twice"),
        ({"nodes": [PACS | {"port": 70_000}]}, "nodes[0]: port:"),
        ({"nodes": [PACS | {"port": 104.5}]}, "nodes[0]: port:"),
        ({"nodes": [PACS | {"services": "store"}]}, "nodes[0]: services:"),
        ({"nodes": [PACS | {"name": "a\0"}]}, "nodes[0]: name: It holds a NUL"),
        ({"nodes": [PACS | {"timeout_s": float("nan")}]}, "nodes[0]: timeout_s:"),
        ({"rules": [{"node": "Nowhere"}]}, "rules[0]: node: There is no node named 'Nowhere'"),
        ({"rules": [{}]}, "rules[0]: node:"),
        ({"protocols": [{"name": "P", "views": [{"view": "CC"}]}]}, "views[0]: laterality:"),
        ({"station": {"tls_private_key": "x"}}, "is no setting that a file can hold"),
        ({"station": {"department": []}}, "station: department:"),
        ({"station": {"reserve_mb": 10**30}}, "station: reserve_mb:"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(change, said):
    before = settings_file.export()
    with pytest.raises(ValidationError) as refusal:
        settings_file.apply(SITE | change)
    assert said in refusal.value.messages[0]
    assert settings_file.export() == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_commands_take_a_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "site.json"
    path.write_text(json.dumps(SITE, indent=2, ensure_ascii=False), encoding, newline="\r\n")
    call_command("import_settings", path)
    call_command("export_settings", path)
    assert json.loads(path.read_bytes())["station"]["institution_name"] == "Klinik Änne"


def test_a_code_page_is_not_guessed(tmp_path):
    (path := tmp_path / "site.json").write_text(json.dumps(SITE, ensure_ascii=False), "cp1252")
    with pytest.raises(CommandError, match="Save it as UTF-8"):
        call_command("import_settings", path)
