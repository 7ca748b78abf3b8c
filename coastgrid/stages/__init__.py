"""The stages of the main job, each joining numerics to storage."""
