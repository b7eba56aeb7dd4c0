import runpy

import pytest

from modality.config import settings
from modality.config.environment import StartupError


def hsts_with(monkeypatch, **variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"MODALITY_{name}", value)
    read = runpy.run_path(settings.__file__)
    return [read[f"SECURE_HSTS_{name}"] for name in ("SECONDS", "INCLUDE_SUBDOMAINS", "PRELOAD")]


def test_a_site_can_narrow_hsts_or_turn_it_off(monkeypatch):
    assert hsts_with(monkeypatch) == [0, False, False]
    assert hsts_with(monkeypatch, HTTPS="1", HSTS="host") == [31_536_000, False, False]
    assert hsts_with(monkeypatch, HSTS="off") == [0, False, False]
    with pytest.raises(StartupError, match="MODALITY_HSTS must be"):
        hsts_with(monkeypatch, HSTS="yes")
