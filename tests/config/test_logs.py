"""What a real process writes to stderr when everything in it tries to quote a patient."""

import pytest

from tests.support.console import Console

NAME = "Markerpatient"
SOURCE = """
import logging, os, threading, warnings
import pydicom
from modality.config import logs
from modality.config.celery import app

logs.capture_uncaught()
name = os.environ["NAME"]
log = logging.getLogger("modality.example")

def fail():
    try:
        {}[name]
    except KeyError as error:
        raise ValueError(name) from error

try:
    fail()
except ValueError as error:
    log.exception("It failed")
    log.warning("It failed with %r", error)
    log.warning(error)

thread = threading.Thread(target=fail)
thread.start()
thread.join()

@app.task(name="example")
def task(value):
    fail()

task.apply([name])
warnings.warn(name)
pydicom.Dataset().PatientSex = name * 3
logging.getLogger("pynetdicom.association").error(name)
logging.getLogger("django.db.backends").debug(name)
fail()
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("logs")


def stderr(folder, **env):
    console = Console(folder, env={"NAME": NAME, "MODALITY_LOG_LEVEL": "debug", **env})
    try:
        return console.run("shell", "--no-imports", "--command", SOURCE).stderr
    finally:
        console.close()


def test_errors_keep_their_type_and_place_but_lose_their_text(folder):
    log = stderr(folder)
    assert NAME not in log
    assert log.count("KeyError\nwhich led to:") == 4
    assert "in fail" in log
    assert "Task example raised unexpected" in log
    assert "UserWarning at" in log


def test_the_text_of_errors_can_be_asked_for(folder):
    assert f"ValueError: {NAME}" in stderr(folder, MODALITY_LOG_PATIENT_DATA="1")
