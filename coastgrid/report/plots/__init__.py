"""Figures of results. Each function returns a matplotlib figure, and none needs a display."""
