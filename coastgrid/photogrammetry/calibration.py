"""Which parameters of a lens the frames may set, and how far the result can be trusted."""

from dataclasses import replace

import numpy as np

from coastgrid.photogrammetry.block import Block
from coastgrid.photogrammetry.bundle import Normals, Priors, adjust, cost_of
from coastgrid.photogrammetry.interior import Interior, nominal_lenses
from coastgrid.photogrammetry.results import LensResult

_FOCAL_SIGMA = {"given": 0.0, "tags": 0.03, "guess": 0.5}  # of the focal length
_DISTORTION_SIGMA = 0.2, 0.1
_OPTIMISM = 3  # a formal sigma ignores what the lens model leaves out
_TRUSTED = 0.02  # of the focal length, and so of every height difference
_WORTH_DISTORTION = 0.02  # of chi-squared


def lens_priors(interior: Interior, distortion: bool) -> Priors:
    sigma = [
        [lens.focal * _FOCAL_SIGMA[lens.source], *np.multiply(_DISTORTION_SIGMA, distortion)]
        for lens in interior.lenses
    ]
    return Priors(nominal_lenses(interior), np.array(sigma))


def with_fixed_focal(priors: Priors, block: Block) -> Priors:
    lenses, sigma = priors.lenses.copy(), priors.lens_sigma.copy()
    lenses[:, 0], sigma[:, 0] = block.lenses[:, 0], 0
    return replace(priors, lenses=lenses, lens_sigma=sigma)


def needs_distortion(block: Block, interior: Interior) -> bool:
    """A survey camera has next to none, and terms that the ties do not call for would only bend the block."""
    plain, radial = lens_priors(interior, False), lens_priors(interior, True)
    without, within = (cost_of(adjust(block, each, tolerance=1e-4), each) for each in (plain, radial))
    return without - within > max(_WORTH_DISTORTION * without, 30)


def lens_results(block: Block, priors: Priors, interior: Interior) -> list[LensResult]:
    results = []
    for lens, (focal, k1, k2), sigma in zip(
        interior.lenses, block.lenses, Normals(block, priors).lens_sigmas()[:, 0], strict=True
    ):
        free = lens.source != "given"
        sigma = min(_OPTIMISM * sigma, max(sigma, _FOCAL_SIGMA[lens.source] * lens.focal))
        results.append(
            LensResult(
                focal_px=focal,
                focal_sigma_px=sigma if free else None,
                source="self-calibrated" if free else "given",
                k1=k1,
                k2=k2,
                trusted=sigma <= _TRUSTED * focal,
            )
        )
    return results


def focal_note(lens: LensResult, datum: str) -> str:
    share = f"{(lens.focal_sigma_px or 0) / lens.focal_px:.0%}"
    also = " and shift all heights by as much of the flying height" if datum in ("gps", "poses") else ""
    return (
        f"The focal length ({lens.focal_px:.0f} px) is uncertain by about {share}, too much to trust heights: an error "
        f"would stretch relief and volumes by the same share{also}. Give it as `focal_px`, or give control at "
        "different heights."
    )
