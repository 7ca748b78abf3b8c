import pytest

import coastgrid
from tests import scenes


@pytest.fixture
def register(tmp_path, scheduler):
    """Registers `old` to `reference`. `options` are those of the old epoch."""

    def run(old, reference=None, options=None, crs=scenes.CRS, **settings):
        epochs = {
            "1990": {"sources": scenes.write(tmp_path / "old.las", old, crs), **(options or {})},
            "2020": scenes.write(tmp_path / "new.las", scenes.latest() if reference is None else reference),
        }
        return coastgrid.run(
            epochs=epochs, out=tmp_path / "out", scheduler=scheduler, **{"until": "register"} | settings
        )

    return run
