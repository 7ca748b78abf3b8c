"""Tiles, grids, transforms and the plain values that every floor shares."""
