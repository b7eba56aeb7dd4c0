"""DICOM on removable media (PS3.10, PS3.11 and PS3.12)."""
