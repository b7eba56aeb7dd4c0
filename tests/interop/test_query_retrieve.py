"""Query and retrieve against DCMTK and Orthanc, in both roles."""

from types import SimpleNamespace

import pytest
from pydicom import dcmread

from modality.studies.models import Instance
from tests.support.archives import Dcmqrscp, hold, image, listening, mixed_study, run_dcmtk
from tests.support.clinic import PATIENT, ok
from tests.support.peers import Orthanc, Storescp
from tests.support.ports import HOST, free_port

pytestmark = pytest.mark.django_db(transaction=True)

MODELS = {"study": "-S", "patient": "-P", "patient-study": "-O"}
OTHER = {"PatientID": "T-2", "PatientName": "Тестова^Фаина"}
FIRST = ["2.25.1.1.1", "2.25.1.1.2", "2.25.1.2.1"]


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    places = [(1, 1, 1), (1, 1, 2), (1, 2, 1), (2, 1, 1)]
    return [*(image(folder, *place) for place in places), image(folder, 3, **OTHER)]


@pytest.fixture(scope="module")
def third(tmp_path_factory):
    with Storescp(tmp_path_factory.mktemp("third")) as server:
        yield server


@pytest.fixture(scope="module")
def qrscp(tmp_path_factory, plain, port, third):
    destinations = {"MAMMO": port, third.ae_title: third.port}
    with Dcmqrscp(tmp_path_factory.mktemp("qrscp"), plain, destinations) as server:
        yield server


@pytest.fixture(scope="module")
def orthanc(tmp_path_factory, plain, port):
    folder = tmp_path_factory.mktemp("orthanc")
    with Orthanc(folder, port) as server:
        server.mixed = mixed_study(folder / "mixed", 4)
        for file in (*plain, *server.mixed):
            server.http.post("/instances", content=file.read_bytes()).raise_for_status()
        yield server


@pytest.fixture(autouse=True)
def _listener(clinic, port):
    listening(clinic, port)


def succeeded(job):
    assert job["state"] == "succeeded", job["error"]
    return job["result"]


SERVERS = [("qrscp", model) for model in MODELS] + [("orthanc", "study"), ("orthanc", "patient")]


@pytest.mark.parametrize(("server", "model"), SERVERS)
def test_we_search_and_retrieve_at_every_level(clinic, request, server, model):
    node = clinic.node(request.getfixturevalue(server), "query", query_model=model, echo_first=True)

    def find(level, keyword, **match):
        job = clinic.job("/query", {"node": node, "level": level, "match": match})
        return sorted(one[keyword] for one in succeeded(job)["matches"])

    def retrieve(**keys):
        return sorted(succeeded(clinic.job("/retrieve", {"node": node, **keys}))["arrived"])

    assert find("patient", "PatientID") == ["T-1001", "T-2"]
    assert find("study", "PatientName", PatientID="T-2*") == ["Тестова^Фаина"]
    assert find("study", "PatientName", StudyDate="2012-01-01/2012-12-31") == ["Testpatient^Änne"]
    assert find("study", "StudyID", PatientID="nobody") == []
    for method in ("move", "get"):
        ok(clinic.api.patch(f"/nodes/{node}", {"retrieve": method}))
        if model != "patient-study":
            assert find("image", "SOPInstanceUID", StudyInstanceUID="2.25.1") == FIRST
            assert retrieve(study_uid="2.25.1", series_uid="2.25.1.2") == FIRST[2:]
            assert retrieve(study_uid="2.25.1", instance_uid=FIRST[1]) == FIRST[1:2]
        assert retrieve(study_uid="2.25.1") == FIRST
        assert sorted(Instance.objects.values_list("uid", flat=True)) == FIRST
    assert (
        clinic.job("/retrieve", {"node": node, "study_uid": "2.25.99"})["error_code"] == "not_found"
    )


def test_a_mixed_study_arrives_whole_and_unchanged_by_get(clinic, orthanc):
    node = clinic.node(orthanc, "query", retrieve="get", allowed=[])
    succeeded(clinic.job("/retrieve", {"node": node, "study_uid": "2.25.4"}))
    for file in orthanc.mixed:
        sent, kept = dcmread(file), clinic.dataset(file.stem)
        assert kept.file_meta.TransferSyntaxUID == sent.file_meta.TransferSyntaxUID
        assert kept == sent


def test_we_move_to_a_third_node(clinic, qrscp, third):
    body = {"node": clinic.node(qrscp, "query"), "study_uid": "2.25.1"}
    result = succeeded(clinic.job("/retrieve", body | {"destination": clinic.node(third, "store")}))
    assert (result["completed"], sorted(third.instance_uids())) == (3, FIRST)
    assert not Instance.objects.exists()
    stranger = clinic.node(SimpleNamespace(ae_title="STRANGER", port=free_port()), "store")
    job = clinic.job("/retrieve", body | {"destination": stranger})
    assert (job["error_code"], "knows STRANGER" in job["error"]) == ("unknown_destination", True)


@pytest.mark.parametrize(("server", "model"), [("qrscp", "patient"), ("orthanc", "study")])
def test_priors_come_from_a_real_archive(clinic, request, server, model):
    clinic.node(request.getfixturevalue(server), "query", query_model=model)
    clinic.set_station(priors_count=1)
    exam = clinic.start(patient=PATIENT)
    (study,) = clinic.get(f"/exams/{exam['id']}/priors")["studies"]
    assert study["uid"] == ("2.25.4" if server == "orthanc" else "2.25.2")


@pytest.mark.parametrize("model", MODELS.values())
def test_dcmtk_finds_moves_and_gets(clinic, plain, port, tmp_path, model):
    hold(*plain)
    own_port = free_port()
    sink = clinic.serve(Storescp(tmp_path / "sink"))
    clinic.node(sink, "store")
    clinic.node(SimpleNamespace(ae_title="DCMTK", port=own_port), allowed=["query"])
    call = [model, "-aet", "DCMTK", "-aec", "MAMMO", HOST, port, "-k", "QueryRetrieveLevel=STUDY"]
    folders = {name: tmp_path / name for name in ("found", "got")}
    for folder in folders.values():
        folder.mkdir()
    keys = ["-k", "PatientID=T-2", "-k", "PatientName", "-k", "StudyDate=20130101-"]
    run_dcmtk("findscu", *call, *keys, "-X", "-od", folders["found"])
    assert [dcmread(f).PatientName for f in folders["found"].iterdir()] == ["Тестова^Фаина"]
    keys = ["-k", "PatientID=T-1001", "-k", "StudyInstanceUID=2.25.1"]
    run_dcmtk("movescu", *call, *keys, "-aem", sink.ae_title)
    assert sorted(sink.instance_uids()) == FIRST
    run_dcmtk("getscu", *call, *keys, "-od", folders["got"])
    assert sorted(dcmread(f).SOPInstanceUID for f in folders["got"].iterdir()) == FIRST


def test_getscu_gets_a_mixed_study_in_the_syntax_that_it_proposed(clinic, port, tmp_path):
    hold(*(files := mixed_study(tmp_path / "mixed")))
    clinic.node(SimpleNamespace(ae_title="GETSCU", port=free_port()), allowed=["query"])
    (folder := tmp_path / "got").mkdir()
    keys = ["-k", "QueryRetrieveLevel=STUDY", "-k", "StudyInstanceUID=2.25.1"]
    run_dcmtk("getscu", "-S", "-aec", "MAMMO", HOST, port, *keys, "-od", folder)
    got = {ds.SOPInstanceUID: ds for ds in map(dcmread, folder.iterdir())}
    assert sorted(got) == [file.stem for file in files]
    assert got[files[1].stem].PixelData == dcmread(files[0]).PixelData


def test_orthanc_searches_us_and_retrieves(clinic, orthanc, tmp_path):
    hold(file := image(tmp_path, 9, **OTHER | {"PatientID": "T-9"}))
    clinic.node(orthanc, "store", allowed=["query"])
    body = {"Level": "Study", "Query": {"PatientName": "тестова*", "StudyDate": "20190101-"}}
    path = orthanc.http.post("/modalities/console/query", json=body).json()["Path"]
    (answer,) = orthanc.http.get(f"{path}/answers?expand&simplify").json()
    assert (answer["PatientName"], answer["AccessionNumber"]) == ("Тестова^Фаина", "A9")
    orthanc.http.post(f"{path}/retrieve", content=orthanc.ae_title).raise_for_status()
    assert orthanc.instance(file.stem) == dcmread(file)
    (study,) = orthanc.http.post("/tools/lookup", content="2.25.9").json()
    orthanc.http.delete(study["Path"]).raise_for_status()
