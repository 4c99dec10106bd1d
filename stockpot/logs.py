"""Logging for the long-running commands."""

import logging

from stockpot.scrubbing import ScrubbingFormatter


def set_up_logging(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(ScrubbingFormatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logging.basicConfig(level=level, handlers=[handler], force=True)
    for chatty in ("alembic", "httpx", "uvicorn", "temporalio"):
        logging.getLogger(chatty).setLevel(max(level, logging.WARNING))
