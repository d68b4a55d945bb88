"""Logs as one JSON object a line, on stderr."""

import json
import logging

from backends.clock import iso

_NOISY_LIBRARIES = ("celery", "kombu", "scrapy", "botocore", "boto3", "urllib3", "faiss", "PIL", "filelock", "asyncio")


class JsonFormatter(logging.Formatter):
    """Formats a log record as one line of JSON."""

    def __init__(self, unit: str) -> None:
        super().__init__()
        self._unit = unit

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": iso(record.created),
            "level": record.levelname.lower(),
            "unit": self._unit,
            "pid": record.process,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def configure_logging(unit: str, level: str) -> None:
    """Send this process's logs to stderr as JSON, labelled with the unit's name."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(unit))
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for library in _NOISY_LIBRARIES:
        logging.getLogger(library).setLevel(max(logging.WARNING, logging.getLogger().level))
