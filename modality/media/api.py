from django.http import HttpRequest
from ninja import File, Router, Status, UploadedFile

from modality.accounts.access import user_of
from modality.jobs.api import JobOut
from modality.jobs.models import Job
from modality.media import importing

router = Router(tags=["media"])


@router.post("/imports", response={202: JobOut})
def import_files(request: HttpRequest, files: File[list[UploadedFile]]) -> Status[Job]:
    """The job's result is `{imported: [uid], skipped: [{file, reason}]}`."""
    return Status(202, importing.start(files, user_of(request)))
