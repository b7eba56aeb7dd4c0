"""Running a detector on stored mammograms, and showing what any CAD report says."""
