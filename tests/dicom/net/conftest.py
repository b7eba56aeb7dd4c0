from dataclasses import replace

import pytest

from modality.dicom.net import client


@pytest.fixture
def unhurried_negotiation(monkeypatch):
    """A short timeout starts only after negotiation, which a busy machine can slow down."""
    associate = client.associate

    def unhurried(peer, *arguments, **options):
        association = associate(replace(peer, timeout_s=60), *arguments, **options)
        association.link.timeout_s = peer.timeout_s
        return association

    monkeypatch.setattr(client, "associate", unhurried)
