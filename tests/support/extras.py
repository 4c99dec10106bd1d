"""An installation in which the extra `data` needs one package, `pantry`, that no machine has until a test adds it."""

import re
import sys
from contextlib import contextmanager
from importlib.metadata import distribution

import pytest

from stockpot.loading.components import built_in_components


def lacking_pantry(folder):
    """Gives the folder, which is to come first on Python's path."""
    ours, described = distribution("stockpot"), folder / "stockpot-0.dist-info"
    described.mkdir(parents=True)
    metadata = re.sub(r"Requires-Dist: .*extra == .data.\n", "", ours.read_text("METADATA"))
    needs = "Provides-Extra: data\nRequires-Dist: pantry>=2; extra == 'data'\n"
    (described / "METADATA").write_text(metadata.replace("Provides-Extra: data\n", needs))
    (described / "entry_points.txt").write_text(ours.read_text("entry_points.txt"))
    return folder


@contextmanager
def lacking_pantry_here(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(lacking_pantry(folder))
        yield folder
    sys.modules.pop("pantry", None)
    built_in_components()  # which notes on them, for the whole process, what is missing


def add_pantry(folder, version="2.0"):
    (folder / "pantry-0.dist-info").mkdir(exist_ok=True)
    (folder / "pantry-0.dist-info" / "METADATA").write_text(f"Name: pantry\nVersion: {version}\n")
    (folder / "pantry.py").write_text("STOCK = 'leeks'\n")


COMPONENTS = """
from stockpot import Extra, component

@component(pure=True, extras=["data"])
def stocktake():
    import pantry
    return pantry.STOCK

@component(pure=True, extras=[Extra("data", when={"kind": ["sheet", "pdf"]})])
def skim(kind: str = "sheet"):
    return kind
"""
