"""Lossless conversion of a DICOM file to another transfer syntax or character set.

The UID and every pixel value stay as they are, and the source is only read. Pixel data moves a
frame at a time, so memory follows the frame and not the object.
"""

import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from pydicom import dcmread, uid
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset
from pydicom.encaps import generate_fragments
from pydicom.filebase import DicomFileLike
from pydicom.filereader import read_dataset
from pydicom.filewriter import write_data_element
from pydicom.tag import BaseTag, Tag

from modality.dicom import codecs, deflated, text

TRANSFER_SYNTAXES: dict[str, str] = {
    uid.ExplicitVRLittleEndian: "Explicit VR Little Endian",
    uid.ImplicitVRLittleEndian: "Implicit VR Little Endian",
    uid.DeflatedExplicitVRLittleEndian: "Deflated Explicit VR Little Endian",
    uid.ExplicitVRBigEndian: "Explicit VR Big Endian",
    uid.JPEGLosslessSV1: "JPEG Lossless, first-order prediction",
    uid.JPEGLSLossless: "JPEG-LS Lossless",
    uid.JPEG2000Lossless: "JPEG 2000 Lossless",
    uid.RLELossless: "RLE Lossless",
}

_BIG_ENDIAN, _DEFLATED = uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian
_PIXEL_DATA = Tag("PixelData")
_ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
_UNDEFINED = 0xFFFFFFFF
_CHUNK = 1 << 20
_HEADER_TAGS = ["SOPClassUID", "SOPInstanceUID", "Rows", "PixelData"]
_WORD_SIZES = {
    **dict.fromkeys(["AT", "OW", "SS", "US"], 2),
    **dict.fromkeys(["FL", "OF", "OL", "SL", "UL"], 4),
    **dict.fromkeys(["FD", "OD", "OV", "SV", "UV"], 8),
}


Edit = Callable[[Dataset], None]


class TranscodeError(Exception):
    """Says why in a sentence that holds no patient data."""


@dataclass(frozen=True, kw_only=True)
class Header:
    path: Path
    size: int
    sop_class: str
    instance_uid: str
    syntax: str
    character_set: str
    has_pixels: bool


def read_header(path: Path) -> Header:
    """What must be known to send a file. Refuses one that is cut short."""
    try:
        size = path.stat().st_size
        with deflated.inflated(path) as plain, plain.open("rb") as file:
            ds = dcmread(file, defer_size=256, specific_tags=[Tag(tag) for tag in _HEADER_TAGS])
            end = plain.stat().st_size
            skipped_past_end = file.tell() > end
        syntax = ds.file_meta.get("TransferSyntaxUID") if plain == path else _DEFLATED
        names = ds.SOPClassUID, ds.SOPInstanceUID, syntax
    except deflated.InflateError as error:
        raise TranscodeError(str(error)) from error
    except OSError as error:
        raise TranscodeError(f"The file cannot be read: {error.strerror or 'damaged'}.") from error
    except Exception as error:
        raise TranscodeError("The file is damaged or is not a DICOM object.") from error
    if not all(isinstance(name, str) and 0 < len(name) <= 64 and name.isascii() for name in names):
        raise TranscodeError("The file has no usable SOP Class, SOP Instance or syntax UID.")
    pixels = _raw_pixels(ds)
    if pixels is None:
        # Other systems do pass on bare headers, but a breast image without pixels is a loss.
        cut_short = "Rows" in ds and any(word in names[0].name for word in ("Mammo", "Breast"))
    else:
        cut_short = pixels.length != _UNDEFINED and pixels.value_tell + pixels.length > end
    if cut_short or skipped_past_end:
        raise TranscodeError("The file is cut short, or is an image without its pixel data.")
    return Header(
        path=path,
        size=size,
        sop_class=names[0],
        instance_uid=names[1],
        syntax=str(syntax),
        character_set=text.label_of(ds),
        has_pixels=pixels is not None,
    )


def can_convert(header: Header, syntax: str) -> bool:
    if syntax == header.syntax:
        return True
    fits = syntax in TRANSFER_SYNTAXES and (header.has_pixels or syntax not in codecs.ENCODERS)
    return fits and _is_known(header.syntax)


def convert(
    source: Path,
    target: IO[bytes],
    syntax: str,
    character_set: str = "",
    cancelled: Callable[[], bool] = lambda: False,
    edit: Edit | None = None,
) -> list[str]:
    """Write `source` to `target` as a DICOM file in `syntax`, and return any warnings.

    `edit` may change the attributes on the way, to make another object with the same pixels.
    """

    def check() -> None:
        if cancelled():
            raise TranscodeError("The conversion was cancelled.")

    try:
        with deflated.inflated(source) as plain:
            return _convert(plain, target, uid.UID(syntax), character_set, check, edit)
    except (OSError, TranscodeError):
        raise
    except (codecs.CodecError, deflated.InflateError) as error:
        raise TranscodeError(str(error)) from error
    except Exception as error:  # codecs and parsers raise their own kinds, which may quote values
        raise TranscodeError(
            f"The object cannot be converted to {uid.UID(syntax).name} ({type(error).__name__})."
        ) from error


def check_frames(source: Path, cancelled: Callable[[], bool] = lambda: False) -> None:
    """Decode every frame of a compressed image, and raise `TranscodeError` if one is damaged."""
    with source.open("rb") as file:
        try:
            ds = dcmread(file, defer_size=_CHUNK)
            layout = codecs.Layout.of(ds)
        except OSError:
            raise
        except Exception:  # noqa: BLE001 - what is beyond our limits may well be sound
            return
        if (pixels := _raw_pixels(ds)) is None:
            return
        file.seek(pixels.value_tell)
        try:
            for _ in codecs.decode_frames(file, layout, ds.file_meta.TransferSyntaxUID):
                if cancelled():
                    return
        except NotImplementedError:  # a rare feature, such as subsampling in JPEG 2000
            return
        except OSError:
            raise
        except codecs.CodecError as error:
            raise TranscodeError(str(error)) from error
        except Exception as error:  # each codec raises its own kinds
            raise TranscodeError("The image is damaged: a frame cannot be decoded.") from error


def with_byte_order(data: bytes, stored: str, syntax: str) -> bytes:
    """A bare dataset in explicit VR, from little to big endian or back."""
    source, target = BytesIO(data), BytesIO()
    ds = read_dataset(source, False, stored != _BIG_ENDIAN)
    _Writer(source, target, stored, syntax, lambda: None).dataset(ds, None, syntax)
    return target.getvalue()


def _is_known(syntax: str) -> bool:
    return syntax in TRANSFER_SYNTAXES or syntax in codecs.DECODABLE


def _raw_pixels(ds: Dataset) -> RawDataElement | None:
    return cast(RawDataElement | None, ds.get_item(_PIXEL_DATA, keep_deferred=True))


def _convert(
    source: Path,
    target: IO[bytes],
    syntax: uid.UID,
    character_set: str,
    check: Callable[[], None],
    edit: Edit | None,
) -> list[str]:
    ds = dcmread(source, defer_size=_CHUNK)
    stored = ds.file_meta.TransferSyntaxUID
    if syntax != stored and not (_is_known(stored) and syntax in TRANSFER_SYNTAXES):
        raise TranscodeError(f"There is no codec to convert {stored.name} to {syntax.name}.")
    if edit:
        edit(ds)
    warnings = text.recode(ds, character_set) if character_set else []
    deflated.write_meta(target, ds.file_meta, syntax)
    with source.open("rb") as file:
        if syntax != _DEFLATED:
            _Writer(file, target, stored, syntax, check).dataset(ds, None, syntax)
            return warnings
        with tempfile.TemporaryFile() as plain:
            _Writer(file, plain, stored, syntax, check).dataset(ds, None, syntax)
            plain.seek(0)
            deflated.deflate(plain, target)
    return warnings


class _Writer:
    """Copies values as bytes wherever it can, so that odd text and numbers pass unchanged."""

    def __init__(
        self,
        source: IO[bytes],
        target: IO[bytes],
        stored: str,
        syntax: str,
        check: Callable[[], None],
    ) -> None:
        self._source, self._stored, self._syntax, self._check = source, stored, syntax, check
        self._out = DicomFileLike(cast(Any, target))
        self._out.is_little_endian = syntax != _BIG_ENDIAN
        self._out.is_implicit_VR = syntax == uid.ImplicitVRLittleEndian

    def dataset(self, ds: Dataset, encodings: Any, pixel_syntax: str) -> None:
        encodings = ds.get("SpecificCharacterSet", encodings)
        # Looking up one element can convert others, so all are taken first.
        elements = {tag: _raw(ds, tag) for tag in ds.keys() if tag.element}  # noqa: SIM118
        pixels = _raw_pixels(ds)
        layout = None
        if pixels is not None and self._stored != self._syntax:
            encapsulated = pixels.length == _UNDEFINED
            if encapsulated or pixel_syntax in codecs.ENCODERS:
                layout = self._layout(ds, pixels)
                for element in layout.attributes():
                    elements[element.tag] = element
            if encapsulated and "SOPClassUID" in ds and self._stored in codecs.MAY_BE_LOSSY:
                elements.update(self._lossy_mark(ds))
            for keyword in ("ExtendedOffsetTable", "ExtendedOffsetTableLengths"):
                elements.pop(Tag(keyword), None)
        for tag in sorted(elements):
            if tag == _PIXEL_DATA and pixels is not None:
                self._pixels(pixels, layout, pixel_syntax)
            else:
                self._element(ds, elements[tag], encodings)

    def _layout(self, ds: Dataset, pixels: RawDataElement) -> codecs.Layout:
        if pixels.length != _UNDEFINED:
            return codecs.Layout.of(ds)
        _, first = itertools.islice(generate_fragments(cast(Any, self._open(pixels))), 2)
        return codecs.Layout.of(ds, first, self._stored)

    def _lossy_mark(self, ds: Dataset) -> dict[BaseTag, DataElement]:
        """Once the syntax no longer tells of the loss, the object itself must."""
        if self._stored in codecs.LOSSY_JPEG or not ds.get("LossyImageCompression"):
            mark = DataElement("LossyImageCompression", "CS", "01")
            return {mark.tag: mark}
        return {}

    def _open(self, pixels: RawDataElement) -> IO[bytes]:
        stream = self._source if pixels.value is None else BytesIO(pixels.value)
        stream.seek(pixels.value_tell if pixels.value is None else 0)
        return stream

    def _element(self, ds: Dataset, element: DataElement | RawDataElement, encodings: Any) -> None:
        tag, value, vr = element.tag, element.value, element.VR or _implied_vr(ds, element.tag)
        if vr == "SQ":
            self._begin(tag, vr, _UNDEFINED)
            for item in ds[tag].value:
                self._mark(_ITEM, _UNDEFINED)
                self.dataset(item, encodings, uid.ExplicitVRLittleEndian)  # icons stay native
                self._mark(_ITEM_END, 0)
            self._mark(_SEQUENCE_END, 0)
        elif isinstance(value, bytes) and (element.is_raw or vr in _WORD_SIZES):
            value = self._reorder(value, vr)
            write_data_element(
                self._out, RawDataElement(tag, vr, len(value), value, 0, False, True)
            )
        else:
            write_data_element(self._out, ds[tag] if element.is_raw else element, encodings)

    def _pixels(self, pixels: RawDataElement, layout: codecs.Layout | None, syntax: str) -> None:
        stream, vr = self._open(pixels), pixels.VR or "OW"
        if layout is None and pixels.length == _UNDEFINED:
            self._encapsulate(generate_fragments(cast(Any, stream)))  # the offset table among them
        elif layout is None:
            self._begin(_PIXEL_DATA, vr, pixels.length)
            for done in range(0, pixels.length, _CHUNK):
                self._check()
                self._out.write(self._reorder(_read(stream, min(_CHUNK, pixels.length - done)), vr))
        else:
            if pixels.length == _UNDEFINED:
                frames = codecs.decode_frames(stream, layout, self._stored)
            else:
                frames = self._native_frames(stream, pixels.length, vr, layout)
            if syntax in codecs.ENCODERS:
                encoded = (codecs.encode_frame(frame, layout, syntax) for frame in frames)
                self._encapsulate(itertools.chain([b""], encoded))
            else:
                self._write_native(frames, layout)

    def _native_frames(
        self, stream: IO[bytes], length: int, vr: str, layout: codecs.Layout
    ) -> Iterator[codecs.Frame]:
        size = layout.frame_size * layout.frames
        if length not in (size, size + size % 2):
            raise TranscodeError("The pixel data does not have the size that the image declares.")
        in_swapped_words = self._stored == _BIG_ENDIAN and vr == "OW"
        spare = b""  # 8-bit frames of odd size share a word with their neighbour
        for _ in range(layout.frames):
            wanted = layout.frame_size - len(spare)
            data = _read(stream, wanted + (wanted % 2 if in_swapped_words else 0))
            data = spare + (_swap(data, 2) if in_swapped_words else data)
            spare = data[layout.frame_size :]
            yield layout.frame_from(data[: layout.frame_size])

    def _write_native(self, frames: Iterable[codecs.Frame], layout: codecs.Layout) -> None:
        size = layout.frame_size * layout.frames
        vr = "OW" if layout.dtype.itemsize > 1 else "OB"
        if size >= _UNDEFINED:
            raise TranscodeError("Uncompressed, the pixel data would exceed DICOM's 4 GiB.")
        self._begin(_PIXEL_DATA, vr, size + size % 2)
        for frame in frames:
            self._check()
            data = frame.tobytes()
            self._out.write(_swap(data, 2) if vr == "OW" and self._swaps else data)
        self._out.write(bytes(size % 2))

    def _encapsulate(self, items: Iterable[bytes]) -> None:
        self._begin(_PIXEL_DATA, "OB", _UNDEFINED)
        for item in items:
            self._check()
            self._mark(_ITEM, len(item) + len(item) % 2)
            self._out.write(item)
            self._out.write(bytes(len(item) % 2))
        self._mark(_SEQUENCE_END, 0)

    @property
    def _swaps(self) -> bool:
        return (self._stored == _BIG_ENDIAN) != (self._syntax == _BIG_ENDIAN)

    def _reorder(self, value: bytes, vr: str) -> bytes:
        return _swap(value, _WORD_SIZES[vr]) if self._swaps and vr in _WORD_SIZES else value

    def _begin(self, tag: int, vr: str, length: int) -> None:
        self._out.write_tag(tag)
        if not self._out.is_implicit_VR:
            self._out.write(vr.encode() + bytes(2))
        self._out.write_UL(length)

    def _mark(self, tag: int, length: int) -> None:
        self._out.write_tag(tag)
        self._out.write_UL(length)


def _raw(ds: Dataset, tag: BaseTag) -> DataElement | RawDataElement:
    return ds.get_item(tag, keep_deferred=tag == _PIXEL_DATA)


def _implied_vr(ds: Dataset, tag: BaseTag) -> str:
    if tag.is_private:
        return "LO" if tag.is_private_creator else "UN"
    try:
        vr = dictionary_VR(tag)
    except KeyError:
        return "UN"
    if " or " in vr:
        vr = ds[tag].VR  # pydicom settles most of these from the other attributes
    return vr[-2:]


def _read(stream: IO[bytes], size: int) -> bytes:
    data = stream.read(size)
    if len(data) != size:
        raise TranscodeError("The file is cut short: its pixel data is incomplete.")
    return data


def _swap(data: bytes, word_size: int) -> bytes:
    return np.frombuffer(data, f"u{word_size}").byteswap().tobytes()
