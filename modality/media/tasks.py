from modality.jobs import scheduler
from modality.jobs.registry import handler
from modality.media import importing, uploads

handler(importing.KIND, on_end=importing.on_end)(importing.run_import)
scheduler.every(3600)(uploads.remove_old)
