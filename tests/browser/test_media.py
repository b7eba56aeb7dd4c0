import zipfile

from playwright.sync_api import expect

from tests.support.browser import button, serious_violations, visit, wait_until_live
from tests.support.waiting import wait_until


def test_export_view_browse_import_and_assign(room, page, tmp_path):
    def look():
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert serious_violations(page) == []

    exam = room.exam()
    for side in "RL":
        job = room.post(f"/exams/{exam['id']}/exposures", laterality=side, view="MLO")
        room.console.wait_job(job)
    room.post(f"/exams/{exam['id']}/complete")
    study = exam["study_uid"]
    room.post("/media/folders", name="Stick", path=str(tmp_path))
    wait_until(lambda: len(room.get(f"/studies/{study}")["instances"]) == 5)  # with the dose report

    visit(page, "/studies")
    look()
    visit(page, f"/studies/{study}")
    button(page, "Export").click()
    page.get_by_label("Label").fill("for the gp")
    look()
    page.get_by_role("dialog").get_by_role("button", name="Export").click()
    with page.expect_download() as started:
        page.get_by_role("link", name="Download").first.click()
    assert started.value.suggested_filename == "FOR_THE_GP.zip"
    started.value.save_as(archive := tmp_path / "disc.zip")
    look()
    url = room.get("/jobs", kind="media.export")["items"][0]["result"]["url"]
    assert room.console.api.get(room.console.url + url).content == archive.read_bytes()

    zipfile.ZipFile(archive).extractall(tmp_path / "disc")
    page.goto((tmp_path / "disc/INDEX.HTM").as_uri())
    page.get_by_role("link", name="RMLO").first.click()
    page.get_by_role("link", name="Next").click()
    expect(page.locator("figure:visible")).to_contain_text("LMLO")
    page.wait_for_function("() => document.querySelector('figure:target img').naturalHeight == 448")

    # Refused for as long as the study is on its way to the archive.
    wait_until(
        lambda: room.console.api.delete(f"/studies/{study}?confirm_unarchived=true").is_success
    )
    visit(page, "/import")
    page.get_by_label("Browse and choose").check()
    page.locator("#files").set_input_files(archive)
    page.get_by_label("Select MG Mammogram", exact=True).check()
    look()
    button(page, "Import selected").click()
    expect(page.locator("#imports tbody tr").first).to_contain_text("2 objects")
    button(page, "Disc or folder of the console").click()
    page.get_by_label("Subfolder or file").fill("disc")
    button(page, "Browse").click()
    button(page, "Import study").click()
    expect(page.locator("#imports")).to_contain_text("2 already held")
    wait_until_live(page)
    page.locator("#folder").set_input_files(tmp_path / "disc/DICOM")
    expect(page.locator("#imports")).to_contain_text("5 already held")
    look()

    page.get_by_role("button", name="Assign").first.click()
    page.get_by_label("Patient ID").fill("LOCAL-1")
    page.get_by_label("Name").fill("Testpatient^Lokal")
    look()
    page.get_by_role("dialog").get_by_role("button", name="Assign").click()
    expect(page.locator("#imports tbody tr").first).to_contain_text("Testpatient, Lokal")
