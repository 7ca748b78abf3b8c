"""Photographs, and the files of control, poses and trajectories that come with them."""
