import pytest

from modality.accounts import audit


@pytest.fixture(autouse=True)
def _nothing_remembered(monkeypatch):
    """Another test's events are gone from the database."""
    monkeypatch.setattr(audit, "_recorded_until", {})
