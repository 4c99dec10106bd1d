"""Tells apart the lines of processes that share a log."""

import logging

from stockpot.process.logs import JsonFormatter, log_fields


def label_logs(process: str) -> None:
    """Call it after `set_up_logging`."""
    for handler in logging.root.handlers:
        handler.setFormatter(_Labelled(handler.formatter or logging.Formatter(), process))


class _Labelled(logging.Formatter):
    def __init__(self, formatter: logging.Formatter, process: str) -> None:
        super().__init__()
        self._formatter, self._process = formatter, process

    def format(self, record: logging.LogRecord) -> str:
        with log_fields(process=self._process):
            line = self._formatter.format(record)
        return line if isinstance(self._formatter, JsonFormatter) else f"[{self._process}] {line}"
