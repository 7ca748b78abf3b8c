import numpy as np

from benchmarks.ground_filter import errors
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.points import Points
from coastgrid.surface.ground import ground_of
from coastgrid.synthetic.coast import Coast
from coastgrid.synthetic.surveys import survey

COAST = Coast(bounds=Bounds(20_700.0, 396_000.0, 21_300.0, 396_120.0))


def test_the_filter_takes_off_houses_and_outliers_and_leaves_dunes_and_dike():
    points = survey(COAST, 0)
    truth = points.in_classes(2, 9)
    points.xyz[::997, 2] -= 15
    truth[::997] = False
    found = ground_of(Points(points.xyz), np.ones(len(points), bool), COAST.bounds, 0.7)
    assert np.mean(found[truth]) > 0.995
    assert np.mean(found[~truth]) < 0.01


def test_classes_count_where_there_are_any_and_the_filter_runs_elsewhere():
    points = survey(COAST, 0)
    x, y, _ = points.xyz.T
    truth, shrubs = points.in_classes(2), (y % 10 < 1) & (x < 21_000)
    classes = np.where(x < 21_000, np.where(shrubs, 3, points.attribute("classification")), 1).astype(np.uint8)
    found = ground_of(Points(points.xyz, {"classification": classes}), classes != 9, COAST.bounds, 0.7)
    assert np.array_equal(found[x < 21_000], (truth & ~shrubs)[x < 21_000])
    beyond = x > 21_040  # beside classified points, class 1 means "not ground"
    assert np.mean(found[beyond] == truth[beyond]) > 0.99


def test_the_isprs_samples(data):
    totals = [errors(path)[2] for path in (data / "isprs-ground").glob("*.laz")]
    assert len(totals) == 10
    assert np.mean(totals) <= 0.05
