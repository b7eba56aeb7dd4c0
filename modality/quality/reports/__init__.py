"""Statistics of patient exposures. The database does the counting, so memory stays flat."""
