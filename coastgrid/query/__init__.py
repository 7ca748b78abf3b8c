"""Questions asked of a finished cube."""
