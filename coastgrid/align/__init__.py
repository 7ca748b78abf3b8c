"""Registration numerics: starts, matching, stable ground and the adjustment."""
