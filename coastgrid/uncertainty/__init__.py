"""Error models and statistics."""
