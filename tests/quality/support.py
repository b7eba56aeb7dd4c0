from modality.nodes.models import Device

MATRIX = {"rows": 448, "columns": 352}


def simulator(**settings):
    """Changes the clinic's simulator, and returns its id."""
    Device.objects.filter(name="Simulator").update(settings=MATRIX | settings)
    return Device.objects.get(name="Simulator").pk


def begin(clinic, task, **body):
    return clinic.post("/qc/runs", {"task": task, **body})


def expose(clinic, run, step, **body):
    job = clinic.job(f"/qc/runs/{run['id']}/exposures", {"step": step, **body})
    assert job["state"] == "succeeded", job
    return job["result"]["instances"]


def evaluate(clinic, run):
    job = clinic.job(f"/qc/runs/{run['id']}/evaluate")
    assert job["state"] == "succeeded", job
    return clinic.get(f"/qc/runs/{run['id']}")


def perform(clinic, task):
    run = begin(clinic, task)
    for step in run["steps"]:
        expose(clinic, run, step["number"])
    return evaluate(clinic, run)


def failures(run):
    assert run["state"] in ("passed", "failed"), run["problem"]
    failed = [result["measure"] for result in run["results"] if not result["passed"]]
    assert run["state"] == ("failed" if failed else "passed")
    return failed
