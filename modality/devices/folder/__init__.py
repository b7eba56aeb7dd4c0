"""The frame folder: a detector's own software hands over exposures as files."""

from modality.devices.folder.driver import FrameFolder

__all__ = ["FrameFolder"]
