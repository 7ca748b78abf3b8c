"""On a large block, the surface is chosen on a sample of the ties."""

from dataclasses import replace

import numpy as np
import pytest

from coastgrid.align.adjustment import smooth
from coastgrid.align.fine.matching import Matching
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry.cells import pack


@pytest.mark.parametrize("amplitude", [0.0, 0.08])
def test_a_sample_chooses_as_all_ties_do(monkeypatch, amplitude):
    columns, rows = np.mgrid[:150, :60].reshape(2, -1)
    places = np.c_[12 * columns + 6, 12 * rows + 6, np.full(len(rows), 5)].astype(float)
    drift = amplitude * np.sin(places[:, 0] / 300)
    offsets = drift + np.random.default_rng(0).normal(0, 0.01, len(rows))
    ties = Ties.of_heights(places, offsets, np.zeros((len(rows), 2)), np.full(len(rows), 0.03))
    ties = replace(ties, ids=pack(columns, rows))
    whole = smooth.fit_correction(ties, places[::50], Matching(1.0))
    monkeypatch.setattr(smooth, "_ENOUGH_PATCHES", 2000)
    sampled = smooth.fit_correction(ties, places[::50], Matching(1.0))
    if not amplitude:
        assert whole is sampled is None
        return
    np.testing.assert_allclose(sampled.correction(places), whole.correction(places), atol=0.002)
    left = drift + sampled.correction(places)[:, 2]  # a plane, which is the matrix's to remove
    assert np.std(left - np.polyval(np.polyfit(places[:, 0], left, 1), places[:, 0])) < 0.004
