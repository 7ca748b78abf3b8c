"""JARKUS profiles and result files. They need no project."""

from pathlib import Path

import pandas as pd
import xarray as xr

from coastgrid.coast.budget import DUNE_FOOT
from coastgrid.formats.vectors.jarkus import read_jarkus
from coastgrid.formats.writers.csv import csv_text
from coastgrid.formats.writers.netcdf import write_profiles
from coastgrid.formats.writers.tables import write_table
from coastgrid.query.shore.profile_tables import budgets, long_table
from coastgrid.query.shore.profiles import Profiles

__all__ = ["as_csv", "profile_volumes", "read_jarkus", "save"]


def profile_volumes(
    profiles: xr.Dataset, low_water: float | None = None, dune_foot: float = DUNE_FOOT, landward: float | None = None
) -> pd.DataFrame:
    """The momentary coastline (MKL), and the dune and beach volume per metre of shore, of each profile.

    Parameters
    ----------
    profiles
        From `read_jarkus` or `Project.profiles`.
    low_water
        The height of mean low water in metres. By default it is each transect's `mean_low_water`.
    dune_foot
        The height in metres that parts the dune from the beach.
    landward
        The distance in metres from which the dune counts. By default it is the farthest that all of a transect's
        profiles with a dune reach.

    Returns
    -------
    pandas.DataFrame
        A row for each transect and year, with `mkl_m`, `dune_m3_m`, `beach_m3_m` and `total_m3_m`.

    Examples
    --------
    >>> profiles = coastgrid.read_jarkus("zeeland.jrk")
    >>> coastgrid.profile_volumes(profiles, low_water=-1.0)["beach_m3_m"].round().tolist()
    [80.0, 120.0]
    """
    return budgets(Profiles.of(profiles), low_water, dune_foot, landward)


def save(result: pd.DataFrame | xr.Dataset, path: str | Path) -> None:
    """Write a table or profiles to a file. No text in a CSV file runs as a formula.

    Parameters
    ----------
    result
        A table from any question, or profiles.
    path
        A name that ends in `.csv`, `.gpkg` or `.geojson`, or for profiles also in `.nc`.

    Examples
    --------
    >>> coastgrid.save(project.series(20_810, 396_300), "series.csv")
    """
    if isinstance(result, pd.DataFrame):
        write_table(result, path)
    elif Path(path).suffix.lower() == ".nc":
        write_profiles(path, result)
    else:
        write_table(long_table(result), path)


def as_csv(result: pd.DataFrame | xr.Dataset) -> str:
    return csv_text(result if isinstance(result, pd.DataFrame) else long_table(result))
