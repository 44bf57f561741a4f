"""Printing a page to PDF, with a browser that is already installed."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

SETTING = "BAYES_VDMFPCA_BROWSER"
_BROWSERS = (
    "google-chrome",  # first, since Ubuntu's Chromium cannot see the temporary folder
    "chromium",
    "chromium-browser",
    "microsoft-edge",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
    r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
)
_OFFLINE = (
    "--headless",
    "--disable-gpu",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",  # it would ask for the time and for updates
)
_SECONDS = 300
_INSTEAD = "Or write a .html file, and print it to PDF from any browser."


def browser_command(profile: Path | None = None) -> list[str]:
    """What starts the browser with no window, and with an empty `profile`."""
    named = os.environ.get(SETTING)
    found = next(filter(None, map(shutil.which, [named] if named else _BROWSERS)), None)
    if found is None:
        cause = f"{SETTING} names {named!r}, which is no program" if named else "none was found"
        raise FileNotFoundError(
            f"A PDF needs Chromium, Chrome or Edge, but {cause}. Install one, or give its path in "
            f"the environment variable {SETTING}. {_INSTEAD}"
        )
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # it then refuses to start in a sandbox
    return [found, *_OFFLINE, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root]


def as_pdf(page: str) -> bytes:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, printed = Path(folder, "page.html"), Path(folder, "page.pdf")
        source.write_text(page, encoding="utf-8")
        command = browser_command(Path(folder, "profile"))
        command += ["--no-pdf-header-footer", f"--print-to-pdf={printed}", source.as_uri()]
        try:
            run = subprocess.run(command, capture_output=True, timeout=_SECONDS, check=False)
        except subprocess.TimeoutExpired as error:
            raise OSError(f"{command[0]} made no PDF in {_SECONDS} s. {_INSTEAD}") from error
        content = printed.read_bytes() if printed.exists() else b""
    if not content.startswith(b"%PDF"):
        said = run.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise OSError(f"{command[0]} made no PDF (status {run.returncode}: {said}). {_INSTEAD}")
    return content
