from playwright.sync_api import expect

from tests.support.browser import add_users, serious_violations, sign_in


def test_the_chosen_room_narrows_the_schedule_and_is_remembered(new_console, browser, tmp_path):
    console = new_console(command="demo")
    add_users(console)
    room = {"name": "Room 2", "driver": "simulator", "ae_title": "ROOM2"}
    device = console.api.post("/devices", json=room).json()["id"]
    console.wait_job(console.api.post("/worklist/refresh"))
    walk_in = {"patient": {"name": "Testpatient^Walk-in", "id": "T-9"}}
    console.api.post("/worklist", json=walk_in).raise_for_status()

    page = browser.open(console)
    page.goto("/")
    sign_in(page, "admin")
    rows = page.locator("#items tbody tr")
    expect(rows.nth(1)).to_be_visible()
    page.get_by_label("Room", exact=True).select_option(label="Room 2")
    expect(rows).to_have_count(1)
    page.goto("/")
    expect(page.get_by_label("Room", exact=True)).to_have_value(str(device))
    expect(rows).to_have_count(1)
    assert serious_violations(page) == []
    page.screenshot(path=tmp_path / "dashboard.png")
    page.goto(f"/admin/nodes/device/{device}/change/")
    expect(page.get_by_label("AE title:")).to_have_value("ROOM2")
    page.screenshot(path=tmp_path / "device.png", full_page=True)
