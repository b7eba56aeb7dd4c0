from playwright.sync_api import expect

from tests.browser.conftest import SIMULATOR
from tests.support.browser import button, serious_violations, visit
from tests.support.history import add_history


def lines_behind(page, link):
    with page.expect_download() as started:
        page.get_by_role("link", name=link).click()
    return started.value.path().read_text(encoding="utf-8-sig").splitlines()


def test_a_year_of_work_is_charted_flagged_and_downloaded(room, window):
    with room.device("Busy room", settings=SIMULATOR) as device:
        exam = room.exam(device=device)
        job = room.post(f"/exams/{exam['id']}/exposures", laterality="R", view="CC")
        room.console.wait_job(job)
        room.post(f"/exams/{exam['id']}/complete")
    add_history(room.console, exam["id"], 2000)

    page = window("viewer")
    visit(page, "/quality")
    page.get_by_role("link", name="Repeat analysis").click()
    page.get_by_label("Device", exact=True).select_option(label="Busy room")
    button(page, "Show").click()
    page.wait_for_url(f"**device={device}**")
    expect(page.locator("#total")).to_contain_text("2,001")
    expect(page.locator("#by-period").get_by_label("Flagged").first).to_be_attached()
    expect(page.locator(".chart-flag").first).to_be_visible()
    assert serious_violations(page) == []
    assert len(lines_behind(page, "CSV of the table by view")) == 1 + 4 + 1

    visit(page, f"/quality/dose?device={device}")
    expect(page.locator(".chart-flag")).to_have_count(10)
    assert serious_violations(page) == []
    assert len(lines_behind(page, "Every exposure as CSV")) == 1 + 2001
    assert len(lines_behind(page, "CSV of the outliers")) == 1 + 10

    visit(page, f"/exams/{exam['id']}")
    expect(page.locator("#dose-report")).to_have_text("Made")
