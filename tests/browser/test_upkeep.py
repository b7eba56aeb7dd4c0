import json

import pytest
from playwright.sync_api import expect

from tests.support.browser import button, serious_violations


@pytest.fixture
def console(room):
    yield room.console
    room.console.api.patch("/station", json={"ae_title": "MAMMO"}).raise_for_status()


def test_an_administrator_verifies_and_moves_settings(console, window, tmp_path):
    page = window("admin")
    page.goto("/admin/upkeep/health/")
    expect(page.get_by_role("row", name="Listener Up")).to_be_visible()
    button(page, "Verify now").click()
    expect(page.get_by_text("no damaged or missing")).to_be_visible()
    assert serious_violations(page) == []

    page.get_by_role("link", name="Settings file").click()
    with page.expect_download() as download:
        button(page, "Download the settings").click()
    settings = json.loads(download.value.path().read_bytes())
    for title, said in (("MUCH TOO LONG A TITLE", "station: ae_title:"), ("MOVED", "Imported.")):
        settings["station"]["ae_title"] = title
        (path := tmp_path / "settings.json").write_text(json.dumps(settings))
        page.get_by_label("Settings file").set_input_files(path)
        button(page, "Import").click()
        expect(page.get_by_text(said)).to_be_visible()
        assert serious_violations(page) == []
    assert console.api.get("/station").json()["ae_title"] == "MOVED"
