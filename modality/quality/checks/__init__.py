"""Detector calibration and the quality control tasks that expose test objects."""
