"""Stereotactic biopsy: its images, its targets and its guided page."""
