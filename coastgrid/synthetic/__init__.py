"""A generated coast whose true shape and change are known."""
