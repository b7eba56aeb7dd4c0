"""Lossless compression and decompression of single frames."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any, Self, cast

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from pydicom import uid
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset
from pydicom.encaps import generate_frames

Frame = NDArray[Any]  # rows x columns x samples

_RLE_HEADER = struct.Struct("<16I")


class CodecError(Exception):
    """Says why in a sentence that holds no patient data."""


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How an object's uncompressed pixels are arranged."""

    frames: int
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    bits_stored: int
    photometric: str
    planar: bool

    @classmethod
    def of(cls, ds: Dataset, decoded_from: str = "") -> Self:
        photometric = ds.PhotometricInterpretation
        if decoded_from == uid.JPEG2000Lossless and photometric == "YBR_RCT":
            photometric = "RGB"  # the decoder undoes the transform
        if ds.BitsAllocated not in (8, 16) or photometric.endswith(("_422", "_420")):
            raise CodecError("Only whole 8- or 16-bit samples can be compressed or decompressed.")
        return cls(
            frames=int(ds.get("NumberOfFrames") or 1),
            shape=(ds.Rows, ds.Columns, ds.SamplesPerPixel),
            dtype=np.dtype(f"<{'i' if ds.PixelRepresentation else 'u'}{ds.BitsAllocated // 8}"),
            bits_stored=ds.BitsStored,
            photometric=photometric,
            planar=not decoded_from and ds.get("PlanarConfiguration") == 1,
        )

    @property
    def frame_size(self) -> int:
        rows, columns, samples = self.shape
        return rows * columns * samples * self.dtype.itemsize

    def frame_from(self, data: bytes) -> Frame:
        rows, columns, samples = self.shape
        values = np.frombuffer(data, self.dtype)
        if self.planar:
            return np.ascontiguousarray(values.reshape(samples, rows, columns).transpose(1, 2, 0))
        return values.reshape(self.shape)

    def attributes(self) -> list[DataElement]:
        """Those that describe the frames once they have been through this module."""
        described = Dataset()
        described.PhotometricInterpretation = self.photometric
        if self.shape[2] > 1:
            described.PlanarConfiguration = 0
        return list(described)


def decode_frames(stream: IO[bytes], layout: Layout, syntax: str) -> Iterator[Frame]:
    """The frames of the encapsulated pixel data that starts at the stream's position."""
    count = 0
    for data in generate_frames(cast(Any, stream), number_of_frames=layout.frames):
        count += 1
        yield _decode(data, layout, syntax)
    if count != layout.frames:
        raise CodecError(f"The image declares {layout.frames} frames but holds {count}.")


def encode_frame(frame: Frame, layout: Layout, syntax: str) -> bytes:
    data = bytes(ENCODERS[syntax](frame, layout))
    # This copy may become the only one, so it is proved rather than trusted.
    if not np.array_equal(_decode(data, layout, syntax), frame):
        raise CodecError(f"{uid.UID(syntax).name} would not keep these pixel values exactly.")
    return data


def _decode(data: bytes, layout: Layout, syntax: str) -> Frame:
    decoded = DECODERS[syntax](data, layout)
    if decoded.shape[:2] != layout.shape[:2] or decoded.itemsize > layout.dtype.itemsize:
        raise CodecError("A compressed frame does not have the size that the image declares.")
    frame = decoded.astype(layout.dtype).reshape(layout.shape)
    if layout.dtype.kind == "i" and decoded.dtype.kind == "u":  # JPEG knows no sign
        unused = 8 * layout.dtype.itemsize - layout.bits_stored
        frame = (frame << unused) >> unused
    return frame


def _samples(frame: Frame) -> Frame:
    return frame[..., 0] if frame.shape[2] == 1 else frame


def _unsigned(frame: Frame) -> Frame:
    return _samples(frame).view(f"<u{frame.itemsize}")


def _precision(frame: Frame, layout: Layout) -> int:
    """Bits Stored if the values keep to it and the codec would keep the sample size."""
    allocated, bits = 8 * frame.itemsize, layout.bits_stored
    low = -(1 << bits - 1) if frame.dtype.kind == "i" else 0
    fits = low <= int(frame.min()) and int(frame.max()) < low + (1 << bits)
    return bits if fits and allocated == 16 and bits > 8 else allocated


def _untransformed(layout: Layout) -> dict[str, Any]:
    return {"colorspace": "RGB", "outcolorspace": "RGB"} if layout.shape[2] == 3 else {}


def _encode_jpeg(frame: Frame, layout: Layout) -> Any:
    values = _unsigned(frame)
    bits = _precision(values, layout)
    return imagecodecs.jpeg8_encode(
        values, lossless=True, predictor=1, bitspersample=bits, **_untransformed(layout)
    )


def _decode_jpeg(data: bytes, layout: Layout) -> Frame:
    return imagecodecs.jpeg8_decode(data, **_untransformed(layout))


def _encode_jpeg_ls(frame: Frame, layout: Layout) -> Any:
    data = imagecodecs.jpegls_encode(_unsigned(frame))
    # imagecodecs puts a SPIFF header first, which DICOM decoders do not expect.
    return data[data.index(b"\xff\xd8\xff\xf7") :]


def _decode_jpeg_ls(data: bytes, layout: Layout) -> Frame:
    return imagecodecs.jpegls_decode(data)


def _encode_jpeg_2000(frame: Frame, layout: Layout) -> Any:
    return imagecodecs.jpeg2k_encode(
        _samples(frame),
        codecformat="j2k",
        bitspersample=_precision(frame, layout),
        reversible=True,
        mct=False,
        planar=False,
    )


def _decode_jpeg_2000(data: bytes, layout: Layout) -> Frame:
    return imagecodecs.jpeg2k_decode(data)


def _encode_rle(frame: Frame, layout: Layout) -> bytes:
    """PS3.5 annex G: a segment for each byte of each sample, most significant first."""
    planes = frame.astype(frame.dtype.newbyteorder(">")).view("u1").transpose(2, 0, 1)
    segments = [imagecodecs.packbits_encode(np.ascontiguousarray(p), axis=-1) for p in planes]
    segments = [segment + bytes(len(segment) % 2) for segment in segments]
    offsets = np.cumsum([_RLE_HEADER.size, *map(len, segments[:-1])]).tolist()
    header = _RLE_HEADER.pack(len(offsets), *offsets, *[0] * (15 - len(offsets)))
    return b"".join([header, *segments])


def _decode_rle(data: bytes, layout: Layout) -> Frame:
    rows, columns, samples = layout.shape
    planes = np.frombuffer(imagecodecs.dicomrle_decode(data, layout.dtype), layout.dtype)
    return planes.reshape(samples, rows, columns).transpose(1, 2, 0)


ENCODERS: dict[str, Callable[[Frame, Layout], Any]] = {
    uid.JPEGLosslessSV1: _encode_jpeg,
    uid.JPEGLSLossless: _encode_jpeg_ls,
    uid.JPEG2000Lossless: _encode_jpeg_2000,
    uid.RLELossless: _encode_rle,
}
DECODERS: dict[str, Callable[[bytes, Layout], Frame]] = {
    uid.JPEGLossless: _decode_jpeg,
    uid.JPEGLosslessSV1: _decode_jpeg,
    uid.JPEGLSLossless: _decode_jpeg_ls,
    uid.JPEG2000Lossless: _decode_jpeg_2000,
    uid.RLELossless: _decode_rle,
}
