import pytest


@pytest.fixture(autouse=True)
def always_scan(monkeypatch):
    """Small inputs would otherwise skip the engine that is under test."""
    monkeypatch.setattr("mi_omics._api.small_matrix", lambda X: None)
