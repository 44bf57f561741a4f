"""What a container allows: how many cores, and where compiled code may be kept."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def available_cores() -> int:
    import joblib  # only now, since it imports NumPy

    return joblib.cpu_count()


def arrange_caches() -> None:
    """Numba, PyTensor and ArviZ fail if they cannot write under the home folder. Then they get a
    temporary one. A place that the user has set for any of them stays."""
    if os.name != "posix" or os.access(os.path.expanduser("~/."), os.W_OK):
        return
    folder, flags = _private_folder(), os.environ.get("PYTENSOR_FLAGS", "")
    for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME"):
        os.environ.setdefault(name, str(folder / name.lower()))
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder / 'pytensor'}".lstrip(",")
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def _private_folder() -> Path:
    """Cached code is run, so a folder that someone else could have filled is never used."""
    folder = Path(tempfile.gettempdir(), f"bayes-vdmfpca-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="bayes-vdmfpca-"))
