"""The choices that shape a registration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    model: str = "auto"  # or none, shift, rigid, similarity
    matcher: str = "auto"  # or vertical, plane, icp
    screening: str = "auto"  # or kmeans, none
    tukey: float = 4.685  # the biweight's cut-off in standard deviations; 95% efficient on normal errors
    starts: tuple[str, ...] = ("given", "delivered", "relief", "sac-ia")
    search: bool = False  # also when the delivered position verifies
    correction: str = "auto"  # or none
