"""Films: to DICOM printers, to CUPS and as PDF, and from systems that print to the console."""
