import pytest
from playwright.sync_api import expect

from modality.dicom.net.peer import PeerError
from tests.support.browser import add_users, button, serious_violations, sign_in, visit
from tests.support.objects import encoded, image, storing

DROP = """bytes => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], "dropped"));
  document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""


def test_import_protect_delete_and_register_a_caller(console, browser):
    add_users(console)
    page = browser.open(console)
    page.goto("/import")
    sign_in(page, "admin")
    files = {"good.dcm": encoded(image()), "cut.dcm": encoded(image())[:-9]}
    page.locator("#files").set_input_files(
        [{"name": name, "mimeType": "", "buffer": data} for name, data in files.items()]
    )
    expect(page.locator("#imports")).to_contain_text("The object is cut short.")
    assert serious_violations(page) == []
    page.evaluate(DROP, list(encoded(image())))
    expect(page.get_by_role("link", name="Testpatient, Änne")).to_have_count(2)

    visit(page, "/studies")
    page.get_by_label("Select Testpatient").check()
    button(page, "Protect").click()
    expect(page.locator("#study-rows")).to_contain_text("Protected")
    visit(page, "/studies/2.25.100")
    button(page, "Unprotect").click()
    expect(page.locator("#protect")).to_have_text("Protect")
    button(page, "Delete").click()
    page.get_by_label("Delete also what no archive has").check()
    browser.allow_errors("404")  # the open page may hear of the deletion before it is left
    button(page, "Delete 1 study").click()
    expect(page.get_by_text("No studies yet")).to_be_visible()

    with pytest.raises(PeerError), storing(console.dicom_port):
        pass
    page.goto("/admin/nodes/refusal/")
    button(page, "Register").click()
    expect(page.get_by_text("SENDER is let in.")).to_be_visible()
    with storing(console.dicom_port) as send:
        assert send(image()).status == 0
