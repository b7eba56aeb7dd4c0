"""Printers to test against: DCMTK's, and a strict one on pynetdicom that can misbehave."""

import subprocess
from types import SimpleNamespace

import numpy as np
from pydicom import Dataset, dcmread
from pydicom.uid import ImplicitVRLittleEndian, generate_uid
from pynetdicom import AE, evt
from pynetdicom import sop_class as sop

from modality.dicom.objects.elements import item, reference
from tests.support.peers import Daemon, dcmtk
from tests.support.ports import HOST

GREY, COLOUR = sop.BasicGrayscalePrintManagementMeta, sop.BasicColorPrintManagementMeta


def _configuration(folder, own_title, **target):
    """For DCMTK's print programs, with one target named PRINTER."""
    for name in ("db", "spool"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    target |= {"Hostname": HOST, "Supports12Bit": "true", "SupportsPresentationLUT": "true"}
    lines = [
        *("[[GENERAL]]", "[DATABASE]", f"Directory = {folder}/db"),
        *("[PRINT]", f"Directory = {folder}/spool", "[NETWORK]", f"Aetitle = {own_title}"),
        *("[[COMMUNICATION]]", "[PRINTER]", *(f"{key} = {value}" for key, value in target.items())),
    ]
    (folder / "print.cfg").write_text("\n".join(lines) + "\n")
    return folder / "print.cfg"


class Dcmprscp(Daemon):
    ae_title = "DCMPRSCP"

    def command(self):
        settings = _configuration(
            self.folder,
            self.ae_title,
            Type="LOCALPRINTER",
            Aetitle=self.ae_title,
            Port=self.port,
            DisplayFormat=r"1,1\1,2\2,1\2,2",
            FilmSizeID=r"8INX10IN\10INX12IN",
            MediumType="MAMMO BLUE FILM",
            MagnificationType=r"NONE\CUBIC",
            SupportsImageSize="true",
        )
        return [dcmtk("dcmprscp"), "-c", settings, "-p", "PRINTER"]

    def take_film(self):
        """The one film printed since the last call: its film box, and each box with its pixels."""
        [path] = (self.folder / "db").glob("SP_*.dcm")
        stored = dcmread(path)
        path.unlink()
        images = {ds.SOPInstanceUID: ds for ds in map(dcmread, path.parent.glob("HG_*.dcm"))}
        return stored.FilmBoxContentSequence[0], [
            (box, images[box.ReferencedImageSequence[0].ReferencedSOPInstanceUID].pixel_array)
            for box in stored.ImageBoxContentSequence
        ]


def dcmprscu(folder, port, files, *options, called="MAMMO"):
    """Prints as PRINTSCU. Returns the errors, and the images as DCMTK sent them."""
    target = {"Type": "PRINTER", "Aetitle": called, "Port": port, "SupportsImageSize": "true"}
    common = ["-c", _configuration(folder, "PRINTSCU", **target), "-p", "PRINTER"]
    run = {"capture_output": True, "text": True, "timeout": 120, "check": True}
    subprocess.run([dcmtk("dcmpsprt"), *common, *options, *files], **run)
    done = subprocess.run([dcmtk("dcmprscu"), *common, *folder.glob("db/SP_*.dcm")], **run)
    errors = [line for line in (done.stdout + done.stderr).splitlines() if line.startswith("E:")]
    return errors, [dcmread(path).pixel_array for path in folder.glob("db/HG_*.dcm")]


class StrictPrinter:
    """Names every object itself, over implicit VR, and notes in `faults` what breaks the rules.

    `answers` gives a list of statuses for "film", "image" and "print", used up one by one. For
    "print", "abort" prints the film and drops the link, and a function is called first.
    """

    ae_title = "STRICT"

    def __init__(self, *classes, answers=(), configuration=None, job=("DONE",), events=()):
        self.classes = classes or (GREY,)
        self.answers = dict(answers)
        self.configuration, self.job, self.events = configuration, list(job), list(events)
        self.status = ("NORMAL", "NORMAL")
        self.films, self.faults, self.objects = [], [], {}

    def __enter__(self):
        ae = AE(self.ae_title)
        ae.maximum_pdu_size = 1 << 20
        for sop_class in self.classes:
            ae.add_supported_context(sop_class, ImplicitVRLittleEndian)
        handlers = [
            (evt.EVT_N_GET, self._get),
            (evt.EVT_N_CREATE, self._create),
            (evt.EVT_N_SET, self._set),
            (evt.EVT_N_ACTION, self._print),
            (evt.EVT_N_DELETE, self._delete),
            (evt.EVT_REQUESTED, self._watch),
        ]
        self._server = ae.start_server((HOST, 0), block=False, evt_handlers=handlers)
        self.port = self._server.server_address[1]
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        assert self.faults == []

    def report(self, event_type, info):
        """On the association that is open, and unasked."""
        reply, _ = self.association.send_n_event_report(
            item(PrinterStatusInfo=info),
            event_type,
            sop.Printer,
            sop.PrinterInstance,
            meta_uid=GREY,
        )
        self._require(reply.get("Status") == 0, "an event was not confirmed")

    def _watch(self, event):
        """pynetdicom answers N-CREATE with the proposed UID; this printer has its own."""
        self.association = event.assoc
        dimse = event.assoc.dimse
        send = dimse.send_msg

        def renaming(message, context):
            if type(message).__name__ == "N_CREATE":
                message.AffectedSOPInstanceUID = self._named
            send(message, context)

        dimse.send_msg = renaming

    def _require(self, condition, fault):
        if not condition:
            self.faults.append(fault)

    def _next(self, step):
        return self.answers[step].pop(0) if self.answers.get(step) else 0

    def _find(self, uid):
        self._require(uid in self.objects, f"{uid} is not one of ours")
        return self.objects[uid]

    def _get(self, event):
        wanted = event.request.RequestedSOPClassUID
        if wanted == sop.Printer:
            return 0, item(PrinterStatus=self.status[0], PrinterStatusInfo=self.status[1])
        self._require(event.context.abstract_syntax == wanted, "a class in the wrong context")
        if wanted == sop.PrinterConfigurationRetrieval:
            return 0, item(PrinterConfigurationSequence=[self.configuration])
        self._find(event.request.RequestedSOPInstanceUID)
        word = self.job.pop(0) if len(self.job) > 1 else self.job[0]
        info = "FILM JAM" if word == "FAILURE" else "NORMAL"
        return 0, item(ExecutionStatus=word, ExecutionStatusInfo=info)

    def _create(self, event):
        self._named, data, answer = generate_uid(), event.attribute_list, Dataset()
        self._require(all(not element.is_empty for element in data), "an empty attribute")
        made = self.objects[self._named] = SimpleNamespace(data=data, images={})
        if event.request.AffectedSOPClassUID != sop.BasicFilmBox:
            return 0, answer
        made.session = self._find(data.ReferencedFilmSessionSequence[0].ReferencedSOPInstanceUID)
        for lut in data.get("ReferencedPresentationLUTSequence", ()):
            made.lut = self._find(lut.ReferencedSOPInstanceUID).data
        colour = event.context.abstract_syntax == COLOUR
        made.box_class = sop.BasicColorImageBox if colour else sop.BasicGrayscaleImageBox
        columns, rows = map(int, data.ImageDisplayFormat.removeprefix("STANDARD\\").split(","))
        boxes = {generate_uid(): (made, number + 1) for number in range(columns * rows)}
        self.objects |= boxes
        answer.ReferencedImageBoxSequence = [reference(made.box_class, uid) for uid in boxes]
        return self._next("film"), answer

    def _set(self, event):
        film, position = self._find(event.request.RequestedSOPInstanceUID)
        box, colour = event.modification_list, film.box_class == sop.BasicColorImageBox
        self._require(event.request.RequestedSOPClassUID == film.box_class, "the wrong box class")
        self._require(box.ImageBoxPosition == position, "the wrong position")
        [image] = box.BasicColorImageSequence if colour else box.BasicGrayscaleImageSequence
        form = (image.PhotometricInterpretation, image.BitsAllocated, image.BitsStored)
        grey = [("MONOCHROME2", 8, 8), ("MONOCHROME2", 16, 12)]
        self._require(form in ([("RGB", 8, 8)] if colour else grey), "the wrong pixel format")
        self._require(not colour or image.PlanarConfiguration == 1, "colour by pixel")
        shape = (image.SamplesPerPixel, image.Rows, image.Columns)
        cells = np.frombuffer(image.PixelData, f"u{image.BitsAllocated // 8}", np.prod(shape))
        pixels = cells.reshape(shape).transpose(1, 2, 0).squeeze()
        film.images[position] = SimpleNamespace(data=box, bits=image.BitsStored, pixels=pixels)
        return self._next("image"), None

    def _print(self, event):
        film, step = self._find(event.request.RequestedSOPInstanceUID), self._next("print")
        self._require(film.images and event.action_type == 1, "nothing to print")
        if callable(step):
            step = step() or 0
        if step == "abort" or step >> 12 != 0xC:
            self.films.append(film)
        if step == "abort":
            event.assoc.abort()
            return 0, None
        answer, job = Dataset(), generate_uid()
        self.objects[job] = film
        if sop.PrintJob in self.classes:
            answer.add_new(0x21000500, "SQ", [reference(sop.PrintJob, job)])
        for sop_class, event_type, information in self.events:
            uid, meta = (job, None) if sop_class == sop.PrintJob else (sop.PrinterInstance, GREY)
            reply, _ = event.assoc.send_n_event_report(
                information, event_type, sop_class, uid, meta_uid=meta
            )
            self._require(reply.get("Status") == 0, "an event was not confirmed")
        return step, answer

    def _delete(self, event):
        self._find(event.request.RequestedSOPInstanceUID)
        return 0
