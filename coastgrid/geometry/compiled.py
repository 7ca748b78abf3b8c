"""How hot loops are compiled: cached on disk, free of the GIL, and with NumPy's rules for division by zero."""

from numba import njit

kernel = njit(cache=True, nogil=True, error_model="numpy")
# Such a kernel may add its terms in any order, which lets the processor add several at once.
summing_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
# A part of another kernel's inner loop, where a call would cost more than the work.
inlined = njit(cache=True, nogil=True, error_model="numpy", forceinline=True)


@kernel
def warm_up() -> None:
    """The first kernel that a process calls also sets Numba up, which takes a third of a second."""
