"""How many threads this process may use, and how they wait. Nothing here imports torch."""

import math
import os
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])


def usable_cores() -> int:
    """The cores that the process may run on, within any quota of its container."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for names in _QUOTA_FILES:
        files = [_CGROUP / name for name in names]
        if all(os.access(file, os.R_OK) for file in files):
            quota, period = " ".join(file.read_text() for file in files).split()
            if quota.isdigit():  # No quota is "max" or −1.
                cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def shorten_spinning() -> None:
    """Make idle OpenMP threads sleep soon, since on a busy CPU they slow down the others.

    This takes effect only before torch is imported, and never overrides the user's own settings.
    """
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")
        os.environ.setdefault("KMP_BLOCKTIME", "1")
