"""Exams that run in this process, for the sample data folder and the tables of attributes."""
