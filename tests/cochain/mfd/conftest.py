import math

import pytest


@pytest.fixture(params=["faces", "stream"])
def system(request, monkeypatch):
    """Runs a test on the face system, and on the stream function that large planar problems get."""
    monkeypatch.setattr("cochain.mfd.solver.STREAM_FROM", 0 if request.param == "stream" else math.inf)
