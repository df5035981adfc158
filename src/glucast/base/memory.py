"""Tell glibc when to hand freed memory back to the system. Elsewhere these do nothing."""

import ctypes
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def keep_freed_memory() -> None:
    """Keep what each training step frees. Handing it back slows a wide LSTM by a fifth."""
    if _glibc:
        _glibc.mallopt(M_MMAP_THRESHOLD, 32 * 2**20)  # the most that glibc allows
        _glibc.mallopt(M_TRIM_THRESHOLD, 64 * 2**20)


def release_freed_memory() -> None:
    """Hand back all that is free now. Left alone, glibc keeps whatever lies below memory in use."""
    if _glibc:
        _glibc.malloc_trim(0)
