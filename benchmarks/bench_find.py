"""C-FIND by name and date among 10,000 studies, asked by findscu of the console and of Orthanc."""

import io
import itertools
import os
import subprocess
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import ROUNDS, Result, command_seconds, in_turns, running_console, seconds
from tests.support.peers import Orthanc, dcmtk
from tests.support.ports import HOST, free_port
from tests.support.scripted import image_file

STUDIES = int(os.environ.get("BENCHMARK_STUDIES", "10000"))
CALLER = "MAMMO"  # the one that the test Orthanc knows
SEARCHES = (("Test12*", 365), ("Test1*", 730))  # name, and length of the range in days
RETURNED = ("PatientID", "PatientBirthDate", "StudyInstanceUID", "AccessionNumber", "StudyTime")


class Row(NamedTuple):
    """Each value has a fixed length, so that a file is made by replacing bytes."""

    name: str
    patient_id: str
    uid: str
    day: str


BLANK = Row("Test0000^Benchmark", "B00000", "2.25.1000000", "19000101")


def rows() -> Iterator[Row]:
    """Two studies for each patient, spread evenly over names and over ten years."""
    for number in range(STUDIES):
        patient = number // 2
        day = date(2015, 1, 1) + timedelta(days=number * 1237 % 3653)
        name = f"Test{patient * 7919 % 10_000:04}^Benchmark"
        yield Row(name, f"B{patient:05}", f"2.25.2{number:06}", f"{day:%Y%m%d}")


def fill_index() -> None:
    """Runs in the console. A search reads no file, so the rows are all that it needs."""
    from modality.studies.models import Instance, Patient, Series, Study, name_keys

    born = date(1968, 3, 14)
    patients = {
        row.patient_id: Patient(
            name=row.name, patient_id=row.patient_id, birth_date=born, **name_keys(row.name)
        )
        for row in rows()
    }
    Patient.objects.bulk_create(patients.values())
    studies = Study.objects.bulk_create(
        Study(
            uid=row.uid,
            patient=patients[row.patient_id],
            date=date.fromisoformat(row.day),
            time="09:30",
            accession=row.uid,
        )
        for row in rows()
    )
    series = Series.objects.bulk_create(Series(uid=f"{one.uid}.1", study=one) for one in studies)
    Instance.objects.bulk_create(Instance(uid=f"{one.uid}.1", series=one, size=0) for one in series)


def fill_orthanc(orthanc: Orthanc, folder: Path) -> None:
    template = image_file(
        folder,
        (2, 2),
        PatientName=BLANK.name,
        PatientID=BLANK.patient_id,
        PatientBirthDate="19680314",
        StudyDate=BLANK.day,
        StudyTime="093000",
        AccessionNumber=BLANK.uid,
        StudyInstanceUID=BLANK.uid,
        SeriesInstanceUID=f"{BLANK.uid}.1",
        SOPInstanceUID=f"{BLANK.uid}.1.1",
    ).read_bytes()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for row in rows():
            file = template
            for blank, value in zip(BLANK, row, strict=True):
                file = file.replace(blank.encode(), value.encode())
            archive.writestr(f"{row.uid}.dcm", file)
    orthanc.http.post("/instances", content=packed.getvalue(), timeout=1800).raise_for_status()


def findscu(ae_title: str, port: int, name: str, length: int, shift: int = 0) -> list[str]:
    first = date(2018, 1, 1) + timedelta(days=shift)
    days = f"{first:%Y%m%d}-{first + timedelta(days=length - 1):%Y%m%d}"
    keys = ["QueryRetrieveLevel=STUDY", f"PatientName={name}", f"StudyDate={days}", *RETURNED]
    call = [dcmtk("findscu"), "-S", "-aet", CALLER, "-aec", ae_title, HOST, str(port)]
    return [*call, *(word for key in keys for word in ("-k", key))]


def count(command: list[str]) -> int:
    return subprocess.run(command, check=True, capture_output=True).stderr.count(b"Find Response")


def asking(ae_title: str, port: int, name: str, length: int) -> Callable[[], float]:
    """A day later each time: a repeated search would spare the console its audit record."""
    shifts = itertools.count(1)
    return lambda: command_seconds(*findscu(ae_title, port, name, length, next(shifts)), "-q")


def measure(folder: Path) -> list[Result]:
    results = []
    with Orthanc(folder / "orthanc", free_port()) as orthanc, running_console(folder) as console:
        caller = {"name": "findscu", "ae_title": CALLER, "host": HOST, "port": 104}
        console.api.post("/nodes", json=caller | {"allowed": ["query"]}).raise_for_status()
        console.shell("from benchmarks.bench_find import fill_index; fill_index()")
        fill_orthanc(orthanc, folder)
        servers = (("MAMMO", console.dicom_port), (orthanc.ae_title, orthanc.port))
        for search in SEARCHES:
            matches, theirs = (count(findscu(*server, *search)) for server in servers)
            assert matches == theirs > 0, (matches, theirs)
            contenders = [asking(*server, *search) for server in servers]
            ours_s, theirs_s = in_turns(*contenders, rounds=4 * ROUNDS)
            work = f"C-FIND by name and date among {STUDIES:,} studies, about {matches} found"
            results.append(Result(work, ours_s, "Orthanc", theirs_s, target=1))
        unanswered = findscu("MAMMO", free_port(), *SEARCHES[0])
        alone_s, theirs_s = in_turns(
            lambda: seconds(lambda: subprocess.run(unanswered, capture_output=True)),
            asking(*servers[1], *SEARCHES[0]),
            rounds=4 * ROUNDS,
        )
        work = "`findscu` alone, with no server: the floor of the first search"
        results.append(Result(work, alone_s, "Orthanc", theirs_s, target=None))
    return results
