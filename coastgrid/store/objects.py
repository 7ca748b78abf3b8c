"""Connections to object stores, and their failures in plain words."""

import os
import re
import time
from collections.abc import Callable
from datetime import timedelta
from functools import lru_cache
from typing import Any, TypeVar

from obstore.exceptions import BaseError, GenericError
from obstore.store import from_url

Result = TypeVar("Result")
SCHEMES = "s3", "gs", "az", "abfs", "abfss"
PAUSES = 0.5, 3.0  # seconds. The client retries too, but not a request whose reply was lost.
FAILURES = BaseError, OSError
_ADVICE = "Check the address, and the credentials, region and endpoint in the environment."


def object_store(url: str) -> Any:
    """Credentials come from the environment of the process that asks."""
    settings = tuple(sorted(item for item in os.environ.items() if item[0].startswith(("AWS_", "GOOGLE_", "AZURE_"))))
    return _connected(url, settings)


@lru_cache(maxsize=16)
def _connected(url: str, settings: tuple[tuple[str, str], ...]) -> Any:
    options: dict[str, Any] = {"retry_config": {"max_retries": 5, "retry_timeout": timedelta(minutes=2)}}
    if any("ENDPOINT" in name and "METADATA" not in name and value.startswith("http://") for name, value in settings):
        options["client_options"] = {"allow_http": True}
    return from_url(url, **options)


def persistently(request: Callable[[], Result]) -> Result:
    """For requests that do no harm when repeated."""
    for pause in PAUSES:
        try:
            return request()
        except GenericError:
            time.sleep(pause)
    return request()


def explained(error: Exception) -> str:
    """The cause and the remedy. The library's own text is left out: a server's answer may quote a key."""
    text = str(error)
    if found := re.search(r"\(os error (\d+)\)", text) if "LocalFileSystem" in text else None:
        cause = os.strerror(int(found[1]))
        if re.search(r"space|quota|too large", cause):
            return f"the disk is full ({cause}). Free some space and run the same command again; finished work is kept."
        return f"{cause}. Check the folder and its permissions."
    if found := re.search(r"<Code>(\w+)</Code>|status code:? (\d{3}[A-Za-z ]*)", text):
        code = re.search(r"<Code>(\w+)</Code>", text) or found
        return f"the store answers {code[code.lastindex or 1].strip()}. {_ADVICE}"
    if "error sending request" in text.lower() or "error performing" in text.lower():
        return f"the store does not answer. {_ADVICE}"
    return f"{getattr(error, 'strerror', None) or type(error).__name__}. {_ADVICE}"
