"""Structured logs: one JSON object a line, on standard error."""

import json
import logging
import os
from datetime import UTC, datetime

LEVEL_VARIABLE = "BORESIGHT_LOG_LEVEL"
_USUAL_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


def configure_logging(part: str, level: str | None = None) -> None:
    """`part` names the process in each line. Fields passed as `extra` become fields of the line."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(part))
    name = (level or os.environ.get(LEVEL_VARIABLE) or "info").upper()
    logging.basicConfig(level=logging.getLevelNamesMapping().get(name, logging.INFO), handlers=[handler], force=True)
    for library in ("httpx", "httpcore", "numba", "redis"):
        logging.getLogger(library).setLevel(logging.WARNING)


class _JsonLines(logging.Formatter):
    def __init__(self, part: str) -> None:
        super().__init__()
        self._part = part

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat("T", "milliseconds").replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "part": self._part,
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _USUAL_FIELDS},
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)
