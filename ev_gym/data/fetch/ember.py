"""Day-ahead prices from Ember's European Wholesale Electricity Price Data."""

import os
import shutil
import zlib
from functools import partial
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

from ev_gym._util.files import atomic_path, write_text
from ev_gym.data.fetch import web
from ev_gym.errors import DataError, OptionError

SERVICE = "Ember"
URL = (
    "https://files.ember-energy.org/public-downloads/price/outputs/"
    "european_wholesale_electricity_price_data_hourly.zip"
)
MAX_ARCHIVE_BYTES = 1_000_000_000
MAX_COUNTRY_BYTES = 100_000_000


def fetch_prices(
    path: str | os.PathLike[str],
    country: str,
    *,
    url: str | None = None,
    overwrite: bool = False,
    patience: web.Patience | None = None,
) -> None:
    """Write a country's hourly prices for all years, as the CSV file in Ember's archive.

    After a failure, the same call asks only for the rest of the archive.

    Args:
        path: The file to write.
        country: Its English name, such as "Spain".
        url: Another address for the service, such as a mirror's.
        overwrite: Whether to replace a file that is there already.
        patience: The timeout and the retries.
    """
    path, url = Path(path), URL if url is None else url
    web.check_target(path, overwrite=overwrite)
    with web.OneHost(SERVICE, url, patience) as client, web.parts(path) as part:
        archive, edition = part(url), part(f"edition of {url}")
        web.log.info("%s: downloading the hourly prices of all countries", SERVICE)
        web.persist(SERVICE, partial(_download, client, archive, edition), client.patience)
        try:
            _extract(archive, country, path)
        except (BadZipFile, EOFError, RuntimeError, zlib.error):
            archive.unlink()
            edition.unlink()
            raise DataError(
                f"{SERVICE} sent no sound zip archive: try again, or check the address (--url)."
            ) from None


def _download(client: web.OneHost, archive: Path, edition: Path) -> None:
    """Bring `archive` to its full length. `edition` holds the server's tag for that archive.

    With `If-Range`, a server whose archive has changed sends the whole new one.
    """
    tag = edition.read_text("utf-8", "replace") if edition.exists() else ""
    # Asking for the last byte again keeps the range valid when the archive is already whole.
    had = max(archive.stat().st_size - 1, 0) if tag and archive.exists() else 0
    headers = {"Accept-Encoding": "identity"}
    if had:
        headers |= {"Range": f"bytes={had}-", "If-Range": tag}
    with client.open(client.url, headers) as response:
        status, given = response.status_code, response.headers
        continues = given.get("Content-Range", "").startswith(f"bytes {had}-")
        if status == 416 or (status == 206 and not continues):
            archive.unlink(missing_ok=True)
            raise web.Setback("could not resume")
        response.raise_for_status()
        with archive.open("ab") as stream:
            had = stream.truncate(had if status == 206 else 0)
            if not had:
                tags = (given.get(name, "") for name in ("ETag", "Last-Modified"))
                write_text(edition, next((t for t in tags if t and not t.startswith("W/")), ""))
            stream.writelines(web.chunks(SERVICE, response, MAX_ARCHIVE_BYTES, had))
    length = given.get("Content-Length", "")
    if length.isdecimal() and archive.stat().st_size < had + int(length):
        raise web.Setback("broke off")


def _extract(archive: Path, country: str, path: Path) -> None:
    with ZipFile(archive) as files:
        names = ((PurePosixPath(member.filename), member) for member in files.infolist())
        members = {name.stem.casefold(): member for name, member in names if name.suffix == ".csv"}
        members.pop("all_countries", None)
        member = members.get(country.strip().casefold())
        if member is None:
            known = ", ".join(repr(name.title()) for name in sorted(members)[:60])
            raise OptionError(f"{SERVICE} has no prices for {country!r}: use one of {known}.")
        if member.file_size > MAX_COUNTRY_BYTES:
            raise DataError(
                f"{SERVICE}'s file for {country} is over {MAX_COUNTRY_BYTES / 1e6:g} MB, "
                "the limit for one country: check the address (--url)."
            )
        with atomic_path(path) as file, file.open("wb") as target, files.open(member) as source:
            shutil.copyfileobj(source, target)
