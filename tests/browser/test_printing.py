"""The demo, from the dialog's preview to the sandbox printer's tray."""

import re

from playwright.sync_api import expect

from tests.support.browser import add_users, button, serious_violations, sign_in, visit

IS_LANDSCAPE = "image => image.decode().then(() => image.naturalWidth > image.naturalHeight)"


def test_films_go_from_the_preview_to_the_sandbox_printer(new_console, browser):
    console = new_console(command="demo")
    add_users(console)
    api = console.api
    api.patch("/devices/1", json={"settings": {"rows": 896, "columns": 704}}).raise_for_status()
    patient = {"name": "Testpatient^Änne=試験^花子", "id": "P-1", "birth_date": "1968-03-14"}
    exam = api.post("/exams", json={"patient": patient}).json()
    for side in "RL":
        view = {"laterality": side, "view": "MLO"}
        job = console.wait_job(api.post(f"/exams/{exam['id']}/exposures", json=view))
        assert job["state"] == "succeeded"

    page = browser.open(console)
    page.goto(f"/exams/{exam['id']}")
    sign_in(page, "admin")
    button(page, "Print").click()
    films = page.locator("#print-preview img")
    expect(films).to_have_count(1)
    page.get_by_label("All", exact=True).check()
    expect(films).to_have_count(2)
    page.get_by_label("Layout").select_option("3x4")
    page.locator("#dialog").get_by_label("True size").check()
    expect(page.locator("#print-preview")).to_contain_text("does not fit at true size")
    page.get_by_label("Layout").select_option("1x1")
    page.get_by_label("Film size").select_option("11INX14IN")
    expect(films).to_have_count(2)
    assert not films.first.evaluate(IS_LANDSCAPE)
    assert serious_violations(page) == []
    page.locator("#dialog").get_by_role("button", name="Print").click()
    expect(page.get_by_text("Queued: Print 2 films on Sandbox printer.")).to_be_visible()

    visit(page, f"/studies/{exam['study_uid']}")
    page.get_by_role("link", name="Viewer").click()
    page.locator("[data-command=mlo]").click()
    expect(page.locator(".pane")).to_have_count(2)
    button(page, "Print").click()
    expect(page.get_by_label("The screen")).to_be_checked()
    assert films.evaluate(IS_LANDSCAPE)
    page.locator("#dialog").get_by_role("button", name="Print").click()
    expect(page.get_by_text("Queued: Print 1 film on Sandbox printer.")).to_be_visible()

    visit(page, "/studies")
    page.get_by_label("花子").check()
    button(page, "Print").click()
    page.get_by_label("Choose…").check()
    page.get_by_label("MLO · For Presentation").first.check()
    page.locator("#dialog").get_by_label("Printer").select_option("PDF file")
    expect(page.locator("#dialog form")).to_have_attribute("hx-post", re.compile("to=pdf"))
    expect(films).to_have_count(1)
    page.locator("#dialog").get_by_role("button", name="Print").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="PDF").click()
    assert download.value.path().read_bytes().startswith(b"%PDF")
    expect(page.locator("#prints").get_by_text("Printed", exact=True)).to_have_count(3)
    expect(page.locator("#status")).to_contain_text("Sandbox printer Ready")
    assert serious_violations(page) == []
    page.get_by_role("link", name="Received").click()
    expect(page.locator(".film-tray img")).to_have_count(3)
    assert page.locator(".film-tray img").first.evaluate(IS_LANDSCAPE)

    page.goto("/admin/printing/printer/")
    page.get_by_role("link", name="Sandbox printer").click()
    page.get_by_label("Max density").fill("360")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("was changed successfully")).to_be_visible()
    assert api.get("/printers").json()["items"][0]["max_density"] == 360
