"""Surfaces from points: gridding, ground filtering and cloud comparison."""
