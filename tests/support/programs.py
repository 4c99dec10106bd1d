"""Programs that `make` does not install."""

import os
import shutil

import pytest


def needed(*names):
    """The first that is on the PATH. Without one, the test is skipped, but not in CI."""
    if program := next(filter(None, map(shutil.which, names)), None):
        return program
    lacking = f"`{names[0]}` is not on the PATH. Install it, as with `apt install {names[0]}`."
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(lacking)


def chromium():
    """The headless shell starts several times faster."""
    return shutil.which("chromium-headless-shell") or needed("chromium", "chromium-browser", "google-chrome")
