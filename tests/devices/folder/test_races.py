from modality.devices.folder import FrameFolder
from modality.devices.protocol import ExposureRequest
from tests.support.frames import deliver, synthetic_raw


def test_a_description_finished_between_two_looks_does_not_contest_itself(tmp_path, monkeypatch):
    driver = FrameFolder({"path": str(tmp_path)})
    request = ExposureRequest(exposure="one", laterality="R", view="CC")
    driver.arm(request)
    pixels = synthetic_raw(96, 64)
    description = deliver(tmp_path, pixels, exposure="one")
    whole = description.read_text()
    description.write_text(whole[: whole.index('"exposure":')])
    is_contested = driver._is_contested

    def finish_first(delivery):
        if description.read_text() != whole:
            description.write_text(whole)
        return is_contested(delivery)

    monkeypatch.setattr(driver, "_is_contested", finish_first)
    assert (driver.collect(request, 30).pixels[0] == pixels).all()


def test_a_shelf_removed_while_the_status_is_read_is_no_fault(tmp_path, monkeypatch):
    def vanished(folder, pattern):
        raise FileNotFoundError(2, "No such file or directory")

    monkeypatch.setattr(type(tmp_path), "glob", vanished)
    assert FrameFolder({"path": str(tmp_path)}).status().state == "ready"
