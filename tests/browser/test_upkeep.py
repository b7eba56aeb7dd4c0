import json

from playwright.sync_api import expect

from tests.support.browser import PASSWORD, add_users, button, serious_violations


def test_an_administrator_verifies_and_moves_settings(console, browser, tmp_path):
    add_users(console)
    page = browser.open(console)
    page.goto("/admin/upkeep/health/")
    page.get_by_label("Username").fill("web-admin")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_label("Password").press("Enter")
    expect(page.get_by_role("row", name="Listener Up")).to_be_visible()
    button(page, "Verify now").click()
    expect(page.get_by_text("no damaged or missing")).to_be_visible()
    assert serious_violations(page) == []
    page.screenshot(path=tmp_path / "health.png", full_page=True)

    page.get_by_role("link", name="Settings file").click()
    with page.expect_download() as download:
        button(page, "Download the settings").click()
    settings = json.loads(download.value.path().read_bytes())
    for title, said in (("MUCH TOO LONG A TITLE", "station: ae_title:"), ("ROOM2", "Imported.")):
        settings["station"]["ae_title"] = title
        (path := tmp_path / "settings.json").write_text(json.dumps(settings))
        page.get_by_label("Settings file").set_input_files(path)
        button(page, "Import").click()
        expect(page.get_by_text(said)).to_be_visible()
        assert serious_violations(page) == []
        page.screenshot(path=tmp_path / f"settings-{len(title)}.png")
    assert console.api.get("/station").json()["ae_title"] == "ROOM2"
