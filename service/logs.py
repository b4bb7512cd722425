"""Logs on stderr: one JSON object a line, or plain text on a terminal.

Code passes facts as `extra`, which become fields: log.info("ready", extra={"grid": name}).
"""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

_NOT_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in _NOT_FIELDS}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        # JSON quoting keeps a sender's control characters away from the terminal.
        facts = (f"{k}={json.dumps(v, default=str)}" for k, v in _fields(record).items())
        start = f"{self.formatTime(record, '%H:%M:%S')} {record.levelname.lower():7}"
        return " ".join((start, record.message, *facts))


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(TextFormatter() if sys.stderr.isatty() else JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger(__package__).setLevel(level.upper())
    logging.captureWarnings(True)
