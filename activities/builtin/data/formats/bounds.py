"""The limits on documents. Each refusal names the one it is about."""

from stockpot.values.limits import MIB

SECONDS = 120
MEMORY = 2048 * MIB

SHEET_BYTES = 64 * MIB
SHEET_UNPACKED_BYTES = 256 * MIB
SHEET_CELLS = 10_000_000  # from A1 to the last cell in use, since the empty ones between take memory too

PDF_BYTES = 128 * MIB
PDF_PAGES = 5_000

ZIP_BYTES = 512 * MIB  # packed, and unpacked
ZIP_FILES = 1_000
ZIP_DIRECTORY_BYTES = 8 * MIB

HTML_DEPTH = 512
