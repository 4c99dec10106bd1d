"""A digest of all the code that shapes a run's history. A history is replayed only under the digest that wrote it."""

import hashlib
import sys
from importlib.metadata import version
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_PATTERNS = (
    "workflows/**/*.py",
    "stockpot/*.py",
    "stockpot/agents/*.py",
    "stockpot/engine/**/*.py",
    "stockpot/language/**/*.py",
    "stockpot/secrets/*.py",
    "stockpot/values/*.py",
    "stockpot/wire/*.py",
)
_LIBRARIES = ("google-re2", "jinja2", "jsonschema", "pydantic", "pydantic-core", "temporalio", "tzdata")


def sources() -> list[Path]:
    return sorted(file for pattern in _PATTERNS for file in _ROOT.glob(pattern))


def _digest() -> str:
    digest = hashlib.sha256(repr([sys.version_info[:2], *map(version, _LIBRARIES)]).encode())
    for file in sources():
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


STAMP = _digest()
