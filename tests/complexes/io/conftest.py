import warnings

import pytest

import complexes


@pytest.fixture
def strict():
    """Makes a test fail on any warning of a loss that it does not expect."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture
def read_text(tmp_path):
    def read(name, text, **options):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return complexes.read(tmp_path / name, **options)

    return read


@pytest.fixture
def live_gmsh():
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()
