"""Refusing work that would not fit in memory."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from hdvar.exceptions import TooLargeError

_ALWAYS_FITS = 2**26
# Tiles in flight and BLAS's buffers, which no caller counts.
_OVERHEAD = 2**26
_OWN_GROUPS = Path("/proc/self/cgroup")
_MOUNTS = Path("/proc/self/mountinfo")
# For each version of cgroups: the limits, the use, and the prefix of memory.stat's totals.
_GROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current", ""),
    "cgroup": (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
}


def available() -> int:
    """The bytes free for this process, whose limits may allow less than the host has."""
    return max(
        min(psutil.virtual_memory().available, *_under_ulimits(), *_under_groups(), 2**62), 0
    )


def fits(size: float) -> bool:
    return size <= _ALWAYS_FITS or size + _OVERHEAD <= available()


def require(size: float, what: str, remedy: str) -> None:
    if not fits(size):
        raise TooLargeError(
            f"{what} needs {_amount(size + _OVERHEAD)} of memory, and {_amount(available())} is "
            f"free. {remedy}"
        )


@contextmanager
def guard() -> Iterator[None]:
    """Turn a MemoryError that `require` did not foresee into an error with a remedy."""
    try:
        yield
    except MemoryError as error:
        raise TooLargeError(
            f"The memory ran out ({str(error) or 'no room to allocate'}). Use fewer rows, columns "
            "or outcomes at a time, or raise the limit on memory."
        ) from None


def _amount(size: float) -> str:
    return f"{size / 1e9:,.{1 if size >= 1e10 else 2}f} GB"


def _under_ulimits() -> Iterator[int]:
    try:
        import resource
    except ImportError:  # Windows
        return
    used = psutil.Process().memory_info()
    for limit, use in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        soft = resource.getrlimit(limit)[0]
        if soft != resource.RLIM_INFINITY:
            yield soft - getattr(used, use, 0)


def _under_groups() -> Iterator[int]:
    for version, folder in _groups():
        limits, use, prefix = _GROUP_FILES[version]
        for name in limits:
            # The file is absent, or says "max", where there is no limit.
            with suppress(OSError, ValueError):
                yield int((folder / name).read_text()) - _held(folder, use, prefix)


def _groups() -> Iterator[tuple[str, Path]]:
    """The process's memory cgroup and those around it. Slurm limits the job, not the task."""
    try:
        groups = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
        mounts = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return
    for fields in mounts:
        version = fields[fields.index("-") + 1]
        options = fields[-1].split(",")
        if version == "cgroup2" or (version == "cgroup" and "memory" in options):
            controller = "memory" if version == "cgroup" else ""
            root = fields[3]
            top = Path(fields[4])
            for _, controllers, path in groups:
                if controller in controllers.split(","):
                    inside = Path(path).is_relative_to(root) and ".." not in path
                    nested = Path(path).relative_to(root) if inside else Path()
                    yield from ((version, top / part) for part in (nested, *nested.parents))


def _held(folder: Path, use: str, prefix: str) -> int:
    """What the group uses, less the pages of files, which the kernel takes back on demand."""
    try:
        stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(int(stat[f"{prefix}{kind}_file"]) for kind in ("active", "inactive"))
        return int((folder / use).read_text()) - cached
    except (OSError, KeyError, ValueError):
        own = psutil.Process().memory_info()
        return own.rss - getattr(own, "shared", 0)
