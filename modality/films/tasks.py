from modality.dicom.derived import film_capture
from modality.films import cases, intake, storing
from modality.films.cad import page, rules, running
from modality.films.models import Film
from modality.jobs import scheduler
from modality.jobs.registry import handler
from modality.studies import unsettled
from modality.studies.models import Kind
from modality.transfer import copies
from modality.transfer.copies import Adaptation, Stage
from modality.transfer.signals import routed

handler(cases.DIGITIZE)(storing.digitize)
handler(cases.SCAN)(intake.scan)
handler(running.KIND)(running.run_cad)
handler(page.KIND)(page.run_page)
routed.connect(rules.follow_routing)
scheduler.every(2)(rules.start_due)
unsettled.WANTED["films"] = cases.wants_files

copies.register(
    Adaptation(
        Stage.RECAST,
        lambda node, one: node.films_as_capture and Film.objects.filter(instance=one).exists(),
        lambda piece, *_: [film_capture.as_secondary_capture(piece)],
    )
)
copies.register(
    Adaptation(
        Stage.RECAST,
        lambda node, one: node.cad_as_capture and one.kind == Kind.CAD and not one.is_image,
        page.in_place_of_report,
    )
)
