"""Refusing work that would not fit in memory."""

from pathlib import Path

import psutil

from hdvar.exceptions import TooLargeError

_ALWAYS_FITS = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> int:
    free = int(psutil.virtual_memory().available)
    # psutil reports the host's memory, which a container may not be allowed to use.
    for path in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return free


def fits(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= available()


def require(size: float, what: str, remedy: str) -> None:
    if not fits(size):
        raise TooLargeError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and {available() / 1e9:,.1f} GB is "
            f"free. {remedy}"
        )
