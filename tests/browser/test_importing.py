import pytest
from playwright.sync_api import expect

from modality.dicom.net.peer import PeerError
from tests.browser.viewing import settle
from tests.support.browser import button, serious_violations, visit
from tests.support.objects import encoded, image, storing

STUDY = "2.25.7007"
DROP = """bytes => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], "dropped"));
  document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""


def one_of_the_study():
    place = {"StudyInstanceUID": STUDY, "SeriesInstanceUID": f"{STUDY}.1"}
    return image(PatientName="Testpatient^Import", PatientID="IMPORT-1", **place)


def test_import_protect_and_delete(room, browser, window):
    page = window("admin")
    visit(page, "/import")
    files = {"good.dcm": encoded(one_of_the_study()), "cut.dcm": encoded(image())[:-9]}
    page.locator("#files").set_input_files(
        [{"name": name, "mimeType": "", "buffer": data} for name, data in files.items()]
    )
    expect(page.locator("#imports")).to_contain_text("The object is cut short.")
    assert serious_violations(page) == []
    page.evaluate(DROP, list(encoded(one_of_the_study())))
    expect(page.get_by_role("link", name="Testpatient, Import")).to_have_count(2)

    visit(page, "/studies?q=IMPORT-1")
    page.get_by_label("Select Testpatient, Import").check()
    button(page, "Protect").click()
    expect(page.locator("#study-rows")).to_contain_text("Protected")
    visit(page, f"/studies/{STUDY}")
    button(page, "Unprotect").click()
    expect(page.locator("#protect")).to_have_text("Protect")
    settle(page)  # or the viewer may ask for its frame after the deletion
    button(page, "Delete").click()
    page.get_by_label("Delete also what no archive has").check()
    browser.allow_errors("404")  # the open page may hear of the deletion before it is left
    button(page, "Delete 1 study").click()
    expect(page).to_have_url("/studies")
    assert room.console.api.get(f"/studies/{STUDY}").status_code == 404


def test_a_refused_caller_is_registered(room, window):
    port, page = room.console.dicom_port, window("admin")
    with pytest.raises(PeerError), storing(port):
        pass
    page.goto("/admin/nodes/refusal/")
    page.get_by_role("row", name="SENDER").get_by_role("button", name="Register").click()
    expect(page.get_by_text("SENDER is let in.")).to_be_visible()
    with storing(port) as send:
        assert send(image(StudyInstanceUID="2.25.7008", SeriesInstanceUID="2.25.7009")).status == 0
    [node] = (each for each in room.get("/nodes")["items"] if each["ae_title"] == "SENDER")
    room.console.api.delete(f"/nodes/{node['id']}").raise_for_status()
