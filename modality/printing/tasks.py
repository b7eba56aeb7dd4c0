from modality.jobs import scheduler
from modality.jobs.registry import handler
from modality.nodes.services import OTHER_TESTS
from modality.printing import documents, sending, services, status
from modality.transfer.signals import routed

handler(services.PRINT_JOB, before_retry=sending.before_retry)(sending.print_films)
handler(services.PDF_JOB)(sending.make_pdf)
handler(status.JOB)(status.run_job)
OTHER_TESTS.append(status.check_cups)
scheduler.every(10)(status.ask_those_due)
scheduler.every(3600)(documents.remove_old)
routed.connect(services.follow_routing)
