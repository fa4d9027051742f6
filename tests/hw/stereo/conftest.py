import logging

import pytest


@pytest.fixture
def warned(monkeypatch):
    """The warnings given so far."""
    said = []
    monkeypatch.setattr(logging.getLogger("debtgate"), "warning", lambda t, *a: said.append(t % a))
    return said
