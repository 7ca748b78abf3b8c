import numpy as np
import pytest

from coastgrid.synthetic.coast import Coast
from tests.query.cubes import beach, build_cube


@pytest.fixture(scope="session")
def retreating(tmp_path_factory):
    """The folder of a straight coast that retreats 2 m a year."""
    folder = tmp_path_factory.mktemp("retreating")
    build_cube(folder, {"2000": beach(0), "2004": beach(8), "2012": beach(24)}, bias=0.04)
    return folder


@pytest.fixture(scope="session")
def generated(tmp_path_factory):
    """The generated coast with noise and without its sea, and its project."""
    coast, rng = Coast(), np.random.default_rng(0)

    def surface(progress):
        def height(x, y):
            z = coast.height(x, y, progress)
            return np.where(z > -1, z + rng.normal(0, 0.03, z.shape), np.nan)

        return height

    surfaces = {"1990": surface(0), "2005": surface(0.5), "2020": surface(1)}
    return coast, build_cube(tmp_path_factory.mktemp("generated"), surfaces, [coast.bounds], 2.0, (250, 250))
