"""The crest and toe of the foredune, and the top and toe of a cliff, on one profile."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from coastgrid.coast.breaks import AT_A_GAP, locate_break
from coastgrid.coast.profile import NO_DATA, Place, Profile

_SCALE = 2.5  # metres of smoothing: ripples and tussocks are smaller, and a dune's face is larger
_BACK_DROP = 0.6  # metres by which the ground must fall behind a crest
_HOLLOW = 0.05  # metres, about the noise of a survey: a front that sags less is a berm or a ramp
_BUMP = 3 * _HOLLOW  # metres: the lowest ridge that stands clear of that noise
_SWASH = 0.5  # metres above the level, in which steps and runnels are the work of waves
_CLIFF_SLOPE = 0.36  # tangent of 20 degrees, which is steeper than any beach
_CLIFF_HEIGHT = 1.5  # metres: a lower face is a beach scarp or a berm
_FEWEST_SAMPLES = 4  # above the level; fewer cannot show a ridge
_RELIEF_PARTS = 5  # on a low coast, the swash and the drop behind a crest shrink to a fifth of its relief


class Landforms(NamedTuple):
    crest: Place
    toe: Place
    cliff_top: Place


class Cliff(NamedTuple):
    cliff_top: Place
    cliff_toe: Place


class _Face(NamedTuple):
    """The samples at the top and the foot of a steep stretch."""

    top: int
    foot: int


class _Land(NamedTuple):
    """The profile down to the shore, evenly sampled, with its gaps bridged."""

    x: np.ndarray
    z: np.ndarray
    step: float

    def smoothed(self, metres: float) -> np.ndarray:
        # An odd reflection continues the slope, so that the ends do not look like bends.
        width = max(metres / self.step, 0.5)
        margin = int(4 * width) + 1
        padded = np.pad(self.z, margin, mode="reflect", reflect_type="odd")
        return ndimage.gaussian_filter1d(padded, width)[margin:-margin]


def find_landforms(profile: Profile, level: float) -> Landforms:
    """`level` is about high water. The search runs landward from where the profile meets it."""
    return Landforms(*find_foredune(profile, level), find_cliff(profile, level).cliff_top)


def find_foredune(profile: Profile, level: float) -> tuple[Place, Place]:
    """Its crest and its toe."""
    land = _land(profile, level)
    if isinstance(land, str):
        return Place(reason=land), Place(reason=land)

    def place(found: int | str) -> Place:
        if isinstance(found, str):
            return Place(reason=found)
        if profile.has_gap(land.x[found] - land.step, land.x[found] + land.step):
            return Place(reason=AT_A_GAP)
        return Place(float(land.x[found]), float(land.z[found]))

    crest, toe = map(place, _foredune(land, level))
    return crest, toe


def find_cliff(profile: Profile, level: float) -> Cliff:
    """Both edges of the most seaward steep face that is at least half as high as the highest."""
    land = _land(profile, level)
    if isinstance(land, str):
        return Cliff(*[Place(reason=land)] * 2)
    z = land.smoothed(_SCALE / 2)
    faces = _faces(z, land.step)
    if not faces:
        return Cliff(*[Place(reason=f"no face of {_CLIFF_HEIGHT:g} m is steeper than 20 degrees")] * 2)
    heights = np.array([z[top] - z[foot] for top, foot in faces])
    face = faces[np.flatnonzero(heights >= heights.max() / 2)[-1]]
    beyond = max(face.foot - face.top, 2) // 2
    behind = max(face.top - beyond, 0)
    top = behind + int(_above_chord(land.z[behind : face.foot + 1]).argmax())
    toe = top + max(int(_above_chord(land.z[top : face.foot + beyond + 1]).argmin()), 1)
    toe = min(toe, len(z) - 1)
    top_place = Place(reason="the face runs on past the landward end of the profile")
    toe_place = Place(reason=f"the face runs on below {level:g} m, or past the end of the survey")
    if top < toe and face.top * land.step >= _SCALE:
        top_place = locate_break(profile, land.x[top], land.x[toe], land.step)
    if top < toe and face.foot < len(z) - 1:
        toe_place = locate_break(profile, land.x[toe], land.x[top], land.step)
    return Cliff(top_place, toe_place)


def _land(profile: Profile, level: float) -> _Land | str:
    end = profile.land_end(level) if len(profile) else None
    if end is None or end < _FEWEST_SAMPLES:
        return f"too little of the profile lies above {level:g} m" if len(profile) else NO_DATA
    step = float(np.median(np.diff(profile.distance[: end + 1])))
    x = np.arange(profile.distance[0], profile.distance[end] + step / 2, step)
    return _Land(x, np.interp(x, profile.distance, profile.elevation), step)


def prominent_peaks(z: np.ndarray, prominence: float) -> list[int]:
    """As `scipy.signal.find_peaks`, whose import would take a tenth of a small run. A flat top counts at its middle."""
    steps = np.flatnonzero(np.diff(z))
    rises = z[steps + 1] > z[steps]
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    peaks = []
    for peak in ((steps[tops] + 1 + steps[tops + 1]) // 2).tolist():
        cols = [side[np.maximum.accumulate(side) <= z[peak]].min() for side in (z[peak::-1], z[peak:])]
        if z[peak] - max(cols) >= prominence:
            peaks.append(peak)
    return peaks


def _foredune(land: _Land, level: float) -> tuple[int | str, int | str]:
    """The most seaward ridge that has a hollow front, and the foot of that front."""
    whole = land.smoothed(_SCALE / 2)
    low_coast = (whole.max() - level) / _RELIEF_PARTS
    z = whole[: np.flatnonzero(whole >= min(level + min(_SWASH, low_coast), whole.max()))[-1] + 2]
    peaks = prominent_peaks(z, max(min(_BACK_DROP, low_coast), _BUMP))[::-1]
    crest = next((peak for peak in peaks if _toe(z, peak, _HOLLOW) is not None), None)
    toe = _toe(z, int(z.argmax()) if crest is None else crest, _HOLLOW)
    # A tree or a house behind a bank lifts the string over the bank, whose own foot then shows only from nearer.
    while toe is not None:
        nearer = _toe(z, toe, _BACK_DROP)
        if nearer is None:
            break
        crest = _ridge(z, toe, nearer) or crest
        toe = nearer
    # No beach holds a cliff. Its foot is then the toe, even in the swash.
    faces = [face for face in _faces(whole, land.step) if toe is not None and face.top >= toe]
    if toe is not None and faces:
        top, foot = faces[-1]
        crest = _ridge(whole, toe, foot) or crest
        toe = _toe(whole, top, _HOLLOW)
    if crest is not None:
        crest = _highest_near(land.z, crest, round(_SCALE / land.step))
    return crest or "no ridge with lower ground behind it", toe or f"no break of slope above {level:g} m"


def _ridge(z: np.ndarray, start: int, end: int) -> int | None:
    top = start + int(z[start:end].argmax())
    return top if z[top] - z[start : top + 1].min() >= _BUMP else None


def _toe(z: np.ndarray, crest: int, least: float) -> int | None:
    """The bottom of the most seaward large hollow below a string that is drawn taut over the front.

    A straight chord would cut through a berm. The sharpest bend is often a ledge halfway up the dune.
    """
    sag = _taut(z[crest:]) - z[crest:]
    if sag.max() < least:
        return None
    hollows, _ = ndimage.label(sag > 0)
    first = hollows[np.flatnonzero(sag >= sag.max() / 2)[-1]]
    return crest + int(np.argmax(np.where(hollows == first, sag, 0)))


def _above_chord(z: np.ndarray) -> np.ndarray:
    return z - np.linspace(z[0], z[-1], len(z))


def _faces(z: np.ndarray, step: float) -> list[_Face]:
    """The high, steep faces that look to the sea."""
    steep, _ = ndimage.label(-np.diff(z) / step >= _CLIFF_SLOPE)
    faces = [_Face(span.start, span.stop) for (span,) in ndimage.find_objects(steep)]
    return [face for face in faces if z[face.top] - z[face.foot] >= _CLIFF_HEIGHT]


def _taut(z: np.ndarray) -> np.ndarray:
    """The upper convex hull of evenly spaced heights. Its slopes are the falling isotonic fit to theirs."""
    corners = optimize.isotonic_regression(np.diff(z), increasing=False).blocks if len(z) > 1 else [0]
    return np.interp(np.arange(len(z)), corners, z[corners])


def _highest_near(values: np.ndarray, index: int, reach: int) -> int:
    start = max(index - reach, 0)
    return int(start + values[start : index + reach + 1].argmax())
