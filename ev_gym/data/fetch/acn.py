"""Charging sessions from ACN-Data's API."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime, time, timedelta
from email.utils import format_datetime, parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode, urljoin, urlsplit
from zoneinfo import ZoneInfo

from ev_gym._util.checks import check_choice
from ev_gym._util.files import write_text
from ev_gym.data.fetch import web
from ev_gym.data.readers.table import warn
from ev_gym.errors import DataError, OptionError
from ev_gym.sites import ACN_ZONE
from ev_gym.splits import parse_day

SERVICE = "ACN-Data"
URL = "https://ev.caltech.edu/api/v1/"
SITES = ("caltech", "jpl", "office001")
TOKEN_VARIABLE = "ACN_API_TOKEN"
MAX_PAGE_BYTES = 20_000_000
MAX_PAGES = 1000
"""For one month, at 100 sessions a page."""

_ZONE = ZoneInfo(ACN_ZONE)
_FIRST_YEAR = 2018
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class _Month:
    sessions: dict[str, Any]
    """The records, by their `_id`."""
    announced: int | None


def fetch_sessions(
    path: str | os.PathLike[str],
    site: str,
    first: date | str,
    last: date | str,
    *,
    url: str | None = None,
    overwrite: bool = False,
    patience: web.Patience | None = None,
) -> None:
    """Write the sessions that arrive from local day `first` to `last`, in ACN-Data's own JSON.

    The token comes from `ACN_API_TOKEN`. After a failure, the same call keeps finished months.

    Args:
        path: The file to write.
        site: "caltech", "jpl" or "office001".
        url: Another address for the service, such as a mirror's.
        overwrite: Whether to replace a file that is there already.
        patience: The timeout and the retries.
    """
    path, first, last = Path(path), parse_day(first), parse_day(last)
    check_choice("site", site, SITES)
    if last < first:
        raise OptionError(f"The period ends on {last}, before it starts on {first}: swap the days.")
    web.check_target(path, overwrite=overwrite)
    root = (URL if url is None else url).rstrip("/") + "/"
    sessions: dict[str, Any] = {}
    with web.OneHost(SERVICE, root, patience) as client, web.parts(path) as part:
        client.auth = (_token(root), "")
        for start, end in _months(first, last):
            address, name = _address(root, site, start, end), f"{site} {start:%Y-%m}"
            month = _kept(part(address))
            if month is None:
                month = _download(client, address, start, end)
                write_text(part(address), json.dumps(asdict(month)))
            web.log.info("%s, %s: %d sessions", SERVICE, name, len(month.sessions))
            if month.announced not in (None, len(month.sessions)):
                warn(
                    f"{SERVICE} announced {month.announced} sessions for {name} and sent "
                    f"{len(month.sessions)} different ones: fetch that month again to compare."
                )
            sessions |= month.sessions
        if sessions:
            about = {"site": site, "first_day": str(first), "last_day": str(last)}
            write_text(path, json.dumps({"_meta": about, "_items": list(sessions.values())}))
    if not sessions:
        raise DataError(
            f"{SERVICE} has no session at {site} from {first} to {last}: try other days."
        )


def _token(root: str) -> str:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not re.fullmatch(r"[!-9;-~]+", token):  # HTTP Basic cannot carry a colon in a user's name
        fault = "holds characters that no token has" if token else "is not set"
        raise OptionError(
            f"{TOKEN_VARIABLE} {fault}: set it to your token from https://ev.caltech.edu/dataset."
        )
    parts = urlsplit(root)
    if parts.scheme != "https" and parts.hostname not in _THIS_MACHINE:
        raise OptionError("The token is not sent unencrypted: give an https:// address (--url).")
    return token


def _months(first: date, last: date) -> Iterator[tuple[datetime, datetime]]:
    """The first and the last second of the period in each local month that can hold sessions."""
    first, last = max(first, date(_FIRST_YEAR, 1, 1)), min(last, datetime.now(_ZONE).date())
    while first <= last:
        after = min((first.replace(day=1) + timedelta(31)).replace(day=1), last + timedelta(1))
        yield (
            datetime.combine(first, time.min, _ZONE),
            datetime.combine(after - timedelta(1), time(23, 59, 59), _ZONE),
        )
        first = after


def _address(root: str, site: str, start: datetime, end: datetime) -> str:
    since, until = (format_datetime(each.astimezone(UTC), usegmt=True) for each in (start, end))
    where = f'connectionTime >= "{since}" and connectionTime <= "{until}"'
    query = {"where": where, "sort": "connectionTime", "max_results": 100}
    return f"{root}sessions/{site}?{urlencode(query, quote_via=quote)}"


def _kept(file: Path) -> _Month | None:
    with suppress(OSError, TypeError, ValueError):
        return _Month(**json.loads(file.read_bytes()))
    return None


def _download(client: web.OneHost, address: str, start: datetime, end: datetime) -> _Month:
    sessions: dict[str, Any] = {}
    seen: set[str] = set()
    while address not in seen and len(seen) < MAX_PAGES:
        seen.add(address)
        page = web.persist(SERVICE, partial(_page, client, address), client.patience)
        try:
            for record in page["_items"]:
                if not start <= parsedate_to_datetime(record["connectionTime"]) <= end:
                    raise ValueError
                sessions[str(record["_id"])] = record
            if "next" not in page["_links"]:
                total = page.get("_meta", {}).get("total")
                return _Month(sessions, total if isinstance(total, int) else None)
            address = urljoin(client.url, page["_links"]["next"]["href"])
        except (AttributeError, KeyError, TypeError, ValueError):
            raise DataError(
                f"{SERVICE} sent something else than the sessions of {start:%Y-%m}: "
                "check the address (--url), or use the download on its website."
            ) from None
    raise DataError(
        f"{SERVICE}'s pages for {start:%Y-%m} do not end: use the download on its website."
    )


def _page(client: web.OneHost, address: str) -> Any:
    with client.open(address) as response:
        if response.status_code in (401, 403):
            raise DataError(
                f"{SERVICE} refused the token (HTTP {response.status_code}): "
                f"check {TOKEN_VARIABLE}."
            )
        response.raise_for_status()
        body = b"".join(web.chunks(SERVICE, response, MAX_PAGE_BYTES))
    try:
        return json.loads(body)
    except (RecursionError, ValueError):
        raise web.Setback("sent a page that is not whole JSON") from None
