"""Logs as one JSON object a line, on standard error. Pass fields as `extra={"run_id": ...}`."""

import json
import logging
import math
import time
import traceback
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
REPEAT_AFTER_S = 60


class JsonFormatter(logging.Formatter):
    """Writes a log record as one line of JSON, with the site's name."""

    def __init__(self, site: str) -> None:
        super().__init__()
        self.site = site

    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "site": self.site,
            "message": record.getMessage().strip(),
        }
        line |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info and record.exc_info[0]:
            # Logs get shipped, and an exception's text may quote data: keep only its type and place.
            line["exception"] = record.exc_info[0].__name__
            line["stack"] = [
                f"{'/'.join(Path(frame.filename).parts[-2:])}:{frame.lineno} {frame.name}"
                for frame in traceback.extract_tb(record.exc_info[2])
            ]
        return json.dumps(line, default=str)


class RareWarnings:
    """For what a stranger can cause at will: each message once a minute, with a count of those left out."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._logged_at: dict[str, float] = {}
        self._left_out: Counter[str] = Counter()

    def warn(self, message: str, **fields: object) -> None:
        now = time.monotonic()
        if now < self._logged_at.get(message, -math.inf) + REPEAT_AFTER_S:
            self._left_out[message] += 1
        else:
            self._logged_at[message] = now
            self._log.warning(message, extra={**fields, "left_out": self._left_out.pop(message, 0)})


def configure_logs(site: str, level: str = "info") -> None:
    """Tieline's own loggers, whose names start with `tieline`, log at `level`; libraries only warn."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(site))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("tieline", "tieline_area", "tieline_coordinator", "tieline_service"):
        logging.getLogger(name).setLevel(level.upper())
