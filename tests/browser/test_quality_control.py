from playwright.sync_api import expect

from tests.browser.conftest import SIMULATOR
from tests.support.browser import button, serious_violations, visit, wait_until_live


def follow_the_guide(page, steps):
    expect(page.locator("#guide")).to_be_visible()
    wait_until_live(page)
    for step in range(1, steps + 1):
        page.locator(f"#expose-{step}").click()
    button(page, "Evaluate").click()


def test_a_failed_check_shows_on_the_dashboard_until_calibration_mends_it(room, window):
    settings = SIMULATOR | {"faults": {"blotch": 0.05}}
    page = window("admin")
    with room.device("Worn", settings=settings) as device:
        visit(page, "/")
        page.get_by_role("link", name="6 QC tasks due on Worn").click()
        page.wait_for_url("**/quality*")
        wait_until_live(page)
        assert serious_violations(page) == []
        page.locator(f"#start-{device}-uniformity").click()
        expect(page.locator("#guide")).to_contain_text("40 mm of clean PMMA")
        assert serious_violations(page) == []
        follow_the_guide(page, 1)
        expect(page.locator("#outcome")).to_have_text("Failed")
        assert serious_violations(page) == []
        visit(page, "/")
        expect(page.locator("#attention")).to_contain_text("Flat-field uniformity failed on Worn")

        for task, steps in (("calibration", 6), ("uniformity", 1)):
            visit(page, "/quality")
            page.locator(f"#start-{device}-{task}").click()
            follow_the_guide(page, steps)
            expect(page.locator("#outcome")).to_have_text("Passed")
            if task == "calibration":  # whose result has a layout of its own
                assert serious_violations(page) == []

        page.get_by_role("link", name="Trends").click()
        trend = page.locator("#trend-local_deviation")
        expect(trend.locator(".chart-flag")).to_have_count(1)
        expect(trend.locator(".chart-mark")).to_have_count(1)
        assert serious_violations(page) == []
        trend.get_by_role("link", name="at most 2 %").click()
        page.get_by_label("Highest that passes").fill("1.5")
        button(page, "Save").click()
        page.get_by_text("was added successfully").wait_for()
        visit(page, f"/quality/devices/{device}/uniformity")
        expect(trend).to_contain_text("at most 1.5 %")
        visit(page, "/")
        expect(page.locator("#attention")).not_to_contain_text("failed on Worn")
