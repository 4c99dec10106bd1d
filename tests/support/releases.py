"""Other versions of Stockpot, to run beside this one. Each is given as the variables that make `stockpot` run it."""

import shutil
import subprocess

import pytest

from tests.support.programs import needed
from tests.support.recipes import ROOT

FIRST_RELEASE = "c6ba34e"
_SOURCE = ("stockpot", "workflows", "activities", "gateway", "runner", "cli", "worker.py")


def first_release(folder):
    archive = subprocess.run([needed("git"), "archive", FIRST_RELEASE, *_SOURCE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"the commit {FIRST_RELEASE} is not in this checkout. `git fetch --unshallow` brings it.")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"PYTHONPATH": str(folder)}


def edited(folder, file, old, new):
    """This version, with one change to one file."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in _SOURCE:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    text = (folder / file).read_text()
    assert text.count(old) == 1
    (folder / file).write_text(text.replace(old, new))
    return {"PYTHONPATH": str(folder)}
