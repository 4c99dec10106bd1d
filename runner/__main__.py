"""`python -m runner`: what a provider starts."""

import argparse
import asyncio
import json
import logging
import shutil
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from runner.managed import work_for_manager
from stockpot.errors import StockpotError
from stockpot.process.logs import set_up_logging


async def _until_stopped(url: str, token: str, folder: Path) -> None:
    work = asyncio.ensure_future(work_for_manager(url, token, folder))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, work.cancel)
    with suppress(asyncio.CancelledError):
        await work


def main() -> int:
    parser = argparse.ArgumentParser(description="Claim one agent run and drive its backend.")
    parser.add_argument("--url", help='The gateway. Without it, {"url", "token"} is read from standard input.')
    parser.add_argument("--token-file", type=Path)
    parser.add_argument("--folder", type=Path, help="An empty folder to work in. It is removed at the end.")
    options = parser.parse_args()
    if bool(options.url) != bool(options.token_file):
        parser.error("--url and --token-file go together")
    if options.folder and any(options.folder.iterdir()):
        parser.error(f"{options.folder} is not empty")
    given = (
        {"url": options.url, "token": options.token_file.read_text().strip()} if options.url else json.load(sys.stdin)
    )
    folder = options.folder or Path(tempfile.mkdtemp(prefix="stockpot-runner-"))
    set_up_logging()
    try:
        asyncio.run(_until_stopped(given["url"], given["token"], folder))
    except StockpotError as error:
        logging.getLogger("runner").error("Stopping (%s): %s", error.code, error.message)
        return 1
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    return 0


sys.exit(main())
