"""Files behind http and object-store URLs, read in ranges."""

import http.client
import re
import time
import urllib.error
import urllib.request
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit, urlunsplit

from obstore.exceptions import BaseError

from coastgrid.errors import InputError
from coastgrid.store import objects

TIMEOUT = 60  # seconds of silence from a web server
PAUSES = 0.2, 1.0, 4.0  # before asking a busy one again


class MissingError(InputError):
    """There is no such file."""


class Status(NamedTuple):
    size: int | None  # None where the file can only be read from its start
    stamp: str


def is_url(uri: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9]+://", uri) is not None


def is_web(uri: str) -> bool:
    return uri.lower().startswith(("http://", "https://"))


def public(url: str) -> str:
    """Without password and query, which may hold a signature."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split(r"[?#]", url)[0]) if is_web(url) else url


def status(url: str) -> Status:
    with _failures(url):
        if not is_web(url):
            store, key = _object(url)
            found = objects.persistently(lambda: store.head(key))
            return Status(found["size"], f"{found['size']}-{found['e_tag'] or found['last_modified']}")
        with _get(url, "bytes=0-0") as answer:  # not HEAD: a signed URL is valid for one method only
            total = answer.headers.get("Content-Range", "").rpartition("/")[2]
            size = int(total) if answer.status == 206 and total.isdigit() else None
            version = answer.headers.get("ETag") or answer.headers.get("Last-Modified")
            return Status(size, f"{size or answer.headers.get('Content-Length')}-{version}")


def read_range(url: str, start: int, stop: int) -> bytes:
    with _failures(url):
        if not is_web(url):
            store, key = _object(url)
            return bytes(objects.persistently(lambda: store.get_range(key, start=start, end=stop)))
        for pause in PAUSES:
            try:
                return _web_range(url, start, stop)
            except (http.client.IncompleteRead, ConnectionResetError, TimeoutError):
                time.sleep(pause)
        return _web_range(url, start, stop)


def _web_range(url: str, start: int, stop: int) -> bytes:
    with _get(url, f"bytes={start}-{stop - 1}") as answer:
        if answer.status != 206:
            raise http.client.HTTPException("the server did not send the bytes that were asked for")
        content = answer.read(stop - start)
        if len(content) < stop - start:
            raise http.client.IncompleteRead(content, stop - start - len(content))
        return content


def download(url: str) -> Iterator[bytes]:
    """For web servers that do not serve ranges."""
    with _failures(url), _get(url, None) as answer:
        while block := answer.read(1 << 20):
            yield block
        if answer.length:
            raise http.client.HTTPException("the download was cut off")


def listing(prefix: str) -> list[str]:
    """The URLs of all objects below a folder of an object store."""
    with _failures(prefix):
        store, key = _object(prefix)
        root = "/".join(prefix.split("/")[:3])
        return [f"{root}/{entry['path']}" for batch in store.list(key.rstrip("/") or None) for entry in batch]


def _get(url: str, byte_range: str | None) -> Any:
    parts = urlsplit(url)
    path, query = (quote(text, safe="%/:=&?~+!$,;'@()*[]") for text in (parts.path, parts.query))
    request = urllib.request.Request(urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], path, query, "")))
    if byte_range:
        request.add_header("Range", byte_range)
    if parts.username:
        login = b64encode(unquote(f"{parts.username}:{parts.password or ''}").encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {login}")
    for pause in PAUSES:
        try:
            return urllib.request.urlopen(request, timeout=TIMEOUT)
        except urllib.error.HTTPError as error:
            if error.code not in (429, 500, 502, 503, 504):
                raise
            error.close()
        except ConnectionResetError:
            pass
        time.sleep(pause)
    return urllib.request.urlopen(request, timeout=TIMEOUT)


def _object(url: str) -> tuple[Any, str]:
    scheme, _, rest = url.partition("://")
    if scheme.lower() not in objects.SCHEMES:
        raise InputError(f"{scheme}:// addresses cannot be read. Use http, https, s3, gs or az, or download the file.")
    bucket, _, key = rest.partition("/")
    return objects.object_store(f"{scheme.lower()}://{bucket}"), key


@contextmanager
def _failures(url: str) -> Iterator[None]:
    """The libraries' own messages are left out where they would repeat a signed URL."""
    name = public(url)
    try:
        yield
    except FileNotFoundError:
        raise MissingError(f"{name} does not exist. Check the address.") from None
    except urllib.error.HTTPError as error:
        error.close()
        kind = MissingError if error.code in (401, 403, 404, 410) else InputError
        raise kind(f"{name}: the server answers {error.code} {error.reason}. Check the address and access.") from None
    except BaseError as error:
        raise InputError(
            f"{name} cannot be read ({type(error).__name__}). Check the address, and the credentials, region and "
            "endpoint in the environment. For a public S3 bucket set AWS_SKIP_SIGNATURE=true."
        ) from None
    except (ValueError, http.client.InvalidURL):
        raise InputError(f"{name} is not a valid address. Check its spelling.") from None
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise InputError(f"{name} cannot be fetched: {cause}. Check the address and the connection.") from None
