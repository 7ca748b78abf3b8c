"""Values that mean "no data" although the file does not say so."""

import numpy as np

_USUAL = (-9999, -10000, -32767, -32768, -99999, -999999, -9999999, 32767, 65535, 99999, -(2**31), 1 - 2**31)
_POSSIBLE_HEIGHTS = (-999, -9999.9, -9999.99, -999.9, -999.99, 9999)
_HUGE = 1e30  # such as 3.4e38, however it was rounded
_NEAR = 100


def undeclared(values: np.ndarray, plain_metres: bool = True) -> np.ndarray:
    """True where a stored value is such a marker.

    In a scaled raster -9999 may be -9.999 m, and -999 may be the sea floor anywhere. Those count as
    markers only where they outnumber the values near them, which no surface that passes through them does.
    """
    marked = ~(np.abs(values) < _HUGE) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
    suspects = (values <= -999 + _NEAR) | (values >= 9999 - _NEAR)
    if not suspects.any():
        return marked
    found, counts = np.unique(values[suspects], return_counts=True)
    with np.errstate(over="ignore"):
        single = found.astype(np.float32)
    is_usual = np.isin(single, np.array(_USUAL, np.float32))
    is_marker = is_usual | np.isin(single, np.array(_POSSIBLE_HEIGHTS, np.float32))
    for index in np.flatnonzero(is_marker):
        near = counts[~is_marker & (np.abs(found.astype(float) - float(found[index])) <= _NEAR)].sum()
        if (plain_metres and is_usual[index]) or counts[index] > near:
            marked |= values == found[index]
    return marked
