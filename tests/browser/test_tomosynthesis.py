"""A combo as a technologist takes it and reads it."""

import pytest
from playwright.sync_api import expect

from tests.browser.viewing import canvas, settle
from tests.support.browser import button, press_key, serious_violations, visit
from tests.support.waiting import wait_until

SIMULATOR = {"rows": 224, "columns": 176, "sweep_views": 13, "thickness": 40}
LESIONS = [{"kind": "spiculated_mass", "laterality": "R"}]


def show(page, name, kind):
    button(page.get_by_role("group", name="Show as"), name).click()
    expect(page.locator(".pane .detail")).to_have_text(kind)
    settle(page)


@pytest.fixture
def sweeper(room):
    with room.device("Sweeper", settings=SIMULATOR | {"lesions": LESIONS}) as device:
        yield device


def test_a_combo_is_taken_read_reconstructed_again_and_archived(room, page, open_exam, sweeper):
    exam = open_exam(device=sweeper)
    button(page, "Combo").click()
    expect(page.locator("#upcoming")).to_contain_text("2D and tomosynthesis")
    button(page, "Expose RCC").click()
    expect(button(page, "Reconstruct again")).to_be_visible()
    expect(page.locator("#image")).to_contain_text("Sweep: 13 views, 50°")
    settle(page)

    words = page.locator(".pane [data-part=shown]")
    page.keyboard.press("+")
    zoom = "document.querySelector('image-viewer').active.view.zoom"
    wait_until(lambda: page.evaluate(zoom) > 1)
    zoomed = page.evaluate(zoom)
    show(page, "Synthetic", "Synthetic 2D")
    press_key(page, "9")
    expect(words).to_contain_text("20.5 mm above the support")
    settle(page)
    assert page.evaluate(zoom) == zoomed
    middle = canvas(page)
    page.locator(".pane").hover()
    page.mouse.wheel(0, 100)
    expect(words).to_contain_text("21.5 mm above the support")
    settle(page)
    assert (canvas(page) != middle).any()
    show(page, "2D", "For Presentation")
    show(page, "Slices", "Tomosynthesis slices")
    expect(words).to_contain_text("Frame 22 of 40")
    button(page, "Play the frames").click()
    expect(words).not_to_contain_text("Frame 22 of 40")
    show(page, "Slabs", "Slabs")
    expect(words).to_contain_text("15 to 25 mm above the support")
    show(page, "3D", "Rotating 3D")
    assert not serious_violations(page)

    button(page, "Reconstruct again").click()
    page.get_by_label("Slab thickness").fill("6")
    button(page, "Reconstruct").click()
    wait_until(lambda: len(room.exposures(exam)[0]["instances"]) == 11)
    made = room.exposures(exam)[0]["instances"]
    room.post(f"/exams/{exam['id']}/complete")
    [archive] = [node["id"] for node in room.get("/nodes")["items"] if node["name"] == "PACS"]
    job = room.console.wait_job(room.post("/send", node=archive, instances=made))
    assert job["state"] == "succeeded"
    assert set(made) <= set(room.orthanc.instance_uids())

    visit(page, f"/viewer/{exam['study_uid']}?image={made[2]}")
    expect(words).to_contain_text("Tube at")
    settle(page)
