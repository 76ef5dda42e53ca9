"""What all downloads share: time-outs, retries, one host, and a folder to resume from."""

import hashlib
import logging
import shutil
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
from requests import exceptions

from ev_gym._util.checks import check_count, check_number
from ev_gym.data.cache import offline
from ev_gym.errors import DataError, OptionError

log = logging.getLogger("ev_gym.data.fetch")

MAX_WAIT_S = 120.0
PARTS_VERSION = 1
"""Goes up with any change to what an unfinished download keeps. It is in the files' names."""

_T = TypeVar("_T")
_NO_COMMON_TLS = (
    *("WRONG_VERSION_NUMBER", "UNSUPPORTED_PROTOCOL"),
    *("TLSV1_ALERT_PROTOCOL_VERSION", "SSLV3_ALERT_HANDSHAKE_FAILURE"),
)
"""OpenSSL's reasons for a server that speaks no TLS, or no version or cipher that we do."""


@dataclass(frozen=True, kw_only=True)
class Patience:
    """How long a server may be silent, and how often a request is repeated.

    Attributes:
        timeout_s: The longest silence, in seconds.
        retries: How often a request that failed is repeated.
        wait_s: The pause before the first repeat. It doubles each time.
    """

    timeout_s: float = 60.0
    retries: int = 5
    wait_s: float = 2.0

    def __post_init__(self) -> None:
        check_number("The time-out", self.timeout_s, high=3600, above=True)
        check_count("retries", self.retries, high=100, low=0)
        check_number("wait_s", self.wait_s, high=MAX_WAIT_S)


class Setback(Exception):
    """A failure that may pass. Its message follows the service's name in a sentence."""

    def __init__(self, cause: str, wait_s: float = 0.0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


def persist(service: str, attempt: Callable[[], _T], patience: Patience) -> _T:
    """Repeat `attempt` while it meets setbacks.

    Errors are put in our own words: those of `requests` quote addresses that a server chose, and
    a server may echo a token.
    """
    for made in range(1, patience.retries + 2):
        try:
            return attempt()
        except Setback as caught:
            setback = caught
        except exceptions.RequestException as error:
            setback = _setback(service, error)
        if made <= patience.retries:
            wait_s = min(max(patience.wait_s * 2 ** (made - 1), setback.wait_s), MAX_WAIT_S)
            log.info("%s %s; trying again in %g s", service, setback, wait_s)
            time.sleep(wait_s)
    raise DataError(
        f"{service} {setback} (attempt {made} of {made}): check the connection, "
        "or run the same command again later."
    )


def _setback(service: str, error: exceptions.RequestException) -> Setback:
    """The setback behind an error. One that a repeat cannot mend is raised."""
    if isinstance(error, exceptions.HTTPError) and error.response is not None:
        status, asked = error.response.status_code, error.response.headers.get("Retry-After", "")
        if status in (408, 429) or status >= 500:
            return Setback(f"answered HTTP {status}", float(asked) if asked.isdecimal() else 0.0)
        fault = f"answered HTTP {status}: check the options and the address (--url)"
    elif any(isinstance(cause, ssl.SSLCertVerificationError) for cause in _causes(error)):
        fault = "gave no trusted connection: check the address, or set REQUESTS_CA_BUNDLE"
    elif any(getattr(cause, "reason", None) in _NO_COMMON_TLS for cause in _causes(error)):
        fault = "offers no TLS that this Python speaks: check the address (--url) and any proxy"
    elif isinstance(error, exceptions.TooManyRedirects | ValueError):
        fault = "redirects to no usable address: check the address (--url)"
    elif isinstance(error, exceptions.Timeout):
        return Setback("timed out")
    else:
        return Setback("could not be reached, or broke off")
    raise DataError(f"{service} {fault}.") from None


def _causes(error: BaseException) -> Iterator[BaseException]:
    """An error and those that it wraps. `requests` gives all faults of TLS the same class."""
    yield error
    for inner in (*error.args, getattr(error, "reason", None)):
        if isinstance(inner, BaseException):
            yield from _causes(inner)


def check_address(url: str) -> None:
    """Refuse an unusable address, and any address while downloads are forbidden."""
    if offline():
        raise DataError("EV_GYM_OFFLINE forbids downloads: unset it to fetch.")
    if _origin(url) is None:
        raise OptionError("The address must be http:// or https:// and a host, without a user.")


def _origin(url: str) -> tuple[str, str, int] | None:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and "@" not in parts.netloc:
            return parts.scheme, parts.hostname, parts.port or (80, 443)[parts.scheme == "https"]
    return None


class OneHost(requests.Session):
    """Sends nothing, redirects included, beyond the scheme, host and port of `url`."""

    def __init__(self, service: str, url: str, patience: Patience | None) -> None:
        check_address(url)
        super().__init__()
        self.max_redirects = 5
        self.headers["User-Agent"] = "ev-gym"
        self._service, self.url, self.patience = service, url, patience or Patience()

    def open(self, address: str, headers: dict[str, str] | None = None) -> requests.Response:
        """A reply whose body is still to be read."""
        return self.get(address, headers=headers, timeout=self.patience.timeout_s, stream=True)

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        elsewhere = DataError(
            f"{self._service} points to another host, which is not followed: "
            "if it has moved, give its new address (--url)."
        )
        if _origin(request.url or "") != _origin(self.url):
            raise elsewhere
        try:
            return super().send(request, **options)
        except (DataError, exceptions.RequestException):
            raise
        except ValueError:  # a redirect that is no address
            raise elsewhere from None


def chunks(service: str, response: requests.Response, limit: int, had: int = 0) -> Iterator[bytes]:
    """The body, as long as it stays within `limit` bytes together with the `had` before it."""
    for chunk in response.iter_content(2**16):
        had += len(chunk)
        if had > limit:
            raise DataError(
                f"{service} sent over {limit / 1e6:g} MB, the limit for one reply: "
                "check the address (--url)."
            )
        yield chunk


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse, before anything is downloaded, a file that should not be written."""
    if path.is_dir():
        raise OptionError(f"{path} is a folder: name a file in it.")
    if path.exists() and not overwrite:
        raise OptionError(f"{path} exists: name another file, or replace it with --overwrite.")


@contextmanager
def parts(path: Path) -> Iterator[Callable[[str], Path]]:
    """A folder beside `path` that outlasts a failure. Yields the file in it for a given request."""
    folder = path.with_name(f".{path.name}.parts")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield lambda request: folder / f"v{PARTS_VERSION}-{_digest(request)}"
        shutil.rmtree(folder)
    finally:
        with suppress(OSError):
            folder.rmdir()  # if it holds nothing to resume from


def _digest(request: str) -> str:
    return hashlib.sha256(request.encode()).hexdigest()[:24]
