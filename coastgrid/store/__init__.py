"""The output folder: Zarr stores and completion records."""
