"""The log, which blinded people read."""

import logging
import traceback

log = logging.getLogger("trialdraw")

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "discreet": {"class": f"{__name__}.Discreet", "format": "{asctime} {levelname} {message}", "style": "{"}
    },
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "discreet"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
}


class Discreet(logging.Formatter):
    """Logs where an exception came from, but not its message, which may quote a row or a probability."""

    def format(self, record: logging.LogRecord) -> str:
        if isinstance(record.args, tuple):  # Libraries also pass an exception as a part of their own message.
            record.args = tuple(type(arg).__qualname__ if isinstance(arg, Exception) else arg for arg in record.args)
        return super().format(record)

    def formatException(self, info: tuple[object, BaseException | None, object]) -> str:  # noqa: N802
        error, lines = info[1], []
        while error:
            code = getattr(error, "sqlstate", None)
            lines += [*traceback.format_tb(error.__traceback__), f"{type(error).__qualname__} {code or ''}\n"]
            error = error.__cause__
        return "".join(lines).rstrip()
