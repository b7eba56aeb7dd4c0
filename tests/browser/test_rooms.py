from playwright.sync_api import expect

from tests.support.browser import serious_violations, visit


def test_the_chosen_room_narrows_the_schedule_and_is_remembered(room, window):
    page = window("admin")
    with room.device("Room 2", ae_title="ROOM2") as device:
        room.order(PatientName="Aardvark^Ordered")
        room.post("/worklist", patient={"name": "Aardvark^Walk-in", "id": "T-9"})
        visit(page, "/?sort=patient")
        rows = page.locator("#items tbody tr", has_text="Aardvark")
        expect(rows).to_have_count(2)
        page.get_by_label("Room", exact=True).select_option(label="Room 2")
        expect(rows).to_have_count(1)
        page.goto("/?sort=patient")
        expect(page.get_by_label("Room", exact=True)).to_have_value(str(device))
        expect(rows).to_contain_text("Walk-in")
        assert serious_violations(page) == []
        page.goto(f"/admin/nodes/device/{device}/change/")
        expect(page.get_by_label("AE title:")).to_have_value("ROOM2")
