"""Digitizing films, and reporting computer-aided detection."""
