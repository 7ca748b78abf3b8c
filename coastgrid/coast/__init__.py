"""Coastal measures: transects, shorelines, rates and dune features."""
