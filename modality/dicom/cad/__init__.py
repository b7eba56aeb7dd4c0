"""The results of computer-aided detection as DICOM objects: writing, reading and placing."""
