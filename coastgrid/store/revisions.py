"""The revision of each stage. Raise one when its stage gives other results for the same input."""

FIRST = 1  # that of results which state none, as in format 1

REVISIONS = {
    "reconstruct": 1,
    "ingest": 2,
    "register": 4,
    "grid": 2,
    "cover": 4,
    "stable": 3,
    "errors": 5,
    "overviews": 2,
    "report": 2,
}

# Heights rest on these, so their older results stay until the user renews them. So do the transforms.
LASTING = "reconstruct", "ingest", "grid"

# The folders in `records/` that are named neither STAGE nor STAGE-SOMETHING.
_STEPS = {
    "reconstruct": (
        "frames", "masks", "features", "previews", "matches", "orientation", "sea", "dense", "fusion", "orthophoto",
        "products",
    ),
    "ingest": ("spacing",),
    "register": ("mask", "keypoints", "start", "search", "match", "ties"),
    "cover": ("classes", "colours", "evidence"),
    "errors": ("noise", "difference", "cube"),
    "report": ("maps",),
}  # fmt: skip


def stage_of(step: str) -> str:
    """The stage that a folder in `records/` belongs to."""
    name = step.partition("-")[0]
    return next((stage for stage, steps in _STEPS.items() if name in steps), name)
