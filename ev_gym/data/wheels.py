"""Downloads wheels with pip, so that the user's mirror and proxy apply. Nothing is installed."""

import os
import re
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ev_gym.errors import DataError

WITHOUT_DATA = "use an id that needs no download, such as EVStation-Caltech-Synthetic-v0"
"""The last remedy for any failure to get the benchmark's data."""


@dataclass(frozen=True)
class Wheel:
    """One immutable file on the package index."""

    name: str
    version: str
    sha256: str
    size: int

    @property
    def filename(self) -> str:
        return f"{self.name}-{self.version}-py3-none-any.whl"


def download(wheels: Sequence[Wheel], folder: Path, notice: str) -> list[Path]:
    """Fetch the wheels into an empty folder, checked by hash.

    The notice and the progress share one line of standard error.
    """
    _say(notice)
    try:
        _run_pip(wheels, folder)
    except BaseException:
        _say(" failed\n")
        raise
    _say(" done\n")
    return [folder / wheel.filename for wheel in wheels]


def _say(text: str) -> None:
    if sys.stderr is not None:
        print(text, end="", file=sys.stderr, flush=True)


def _run_pip(wheels: Sequence[Wheel], folder: Path) -> None:
    requirements, log = folder / "requirements.txt", folder / "pip.log"
    requirements.write_text(
        "".join(f"{w.name}=={w.version} --hash=sha256:{w.sha256}\n" for w in wheels), "utf-8"
    )
    command = [
        *(sys.executable, "-P", "-m", "pip", "download", "--dest", str(folder)),
        *("--requirement", str(requirements), "--require-hashes", "--no-deps"),
        *("--only-binary", ":all:", "--no-cache-dir", "--disable-pip-version-check"),
    ]
    # With --no-input, pip would not ask keyring. Its question for a user's name gets an empty
    # answer instead, after which it asks for no password and goes on to any other index.
    answers = folder / "answers.txt"
    answers.write_bytes(b"\n" * 1000)
    # pip's partial files then lie in the folder, where they show progress and are cleared away.
    environment = {**os.environ, "TMPDIR": str(folder)}
    with (
        answers.open("rb") as empty,
        log.open("wb") as output,
        subprocess.Popen(
            command, stdin=empty, stdout=output, stderr=output, env=environment
        ) as pip,
    ):
        try:
            shown = 0
            while pip.poll() is None:
                if shown < (percent := 20 * int(5 * _share_received(wheels, folder))) < 100:
                    shown = percent
                    _say(f" {percent}%")
                with suppress(subprocess.TimeoutExpired):
                    pip.wait(0.2)
        finally:
            pip.kill()
    if pip.returncode:
        raise DataError(_explain(log.read_text("utf-8", "replace"), pip.returncode, wheels))


def _share_received(wheels: Sequence[Wheel], folder: Path) -> float:
    received = 0
    with suppress(OSError):  # pip moves its files while they are counted
        for wheel in wheels:
            copies = folder.rglob(wheel.filename)
            received += max((copy.stat().st_size for copy in copies), default=0)
    return received / sum(wheel.size for wheel in wheels)


def _explain(log: str, code: int, wheels: Sequence[Wheel]) -> str:
    """The cause and the remedy, with no address, which may hold a password."""
    names = " and ".join(f"{wheel.name}=={wheel.version}" for wheel in wheels)
    settings = "check the network and pip's index and proxy settings"
    known = {
        "No module named pip": "this Python has no pip: install it (python -m ensurepip)",
        "No space left on device": "the disk is full: set EV_GYM_DATA to a folder with 250 MB free",
        "activated virtualenv": "pip is set to run only in a virtual environment: activate one",
        "DO NOT MATCH THE HASHES": "a file came cut short or altered, as its SHA-256 is wrong: "
        "try again, then try another package index (PIP_INDEX_URL)",
        "CERTIFICATE_VERIFY_FAILED": "the index's certificate is not trusted: set PIP_CERT",
        # One index's refusal is the cause only if no other index had the wheels.
        r"HTTP error 401|401 Error[\s\S]*No matching distribution": "the package index wants a "
        "password, and pip has none that it accepts: put one in keyring, .netrc or PIP_INDEX_URL",
        "No matching distribution": f"pip could not reach an index that has {names}: {settings}",
    }
    reason = next((text for sign, text in known.items() if re.search(sign, log)), None)
    if reason is None:
        errors = re.findall(r"^(?:ERROR|error|[\w.]+Error|[\w.]+Read): .*", log, re.MULTILINE)
        said = (
            re.sub(r"\S+://\S+", "…", errors[-1])[:160].strip() if errors else f"exit code {code}"
        )
        reason = f"pip stopped ({said}): {settings} and try again"
    return f"The benchmark's data could not be downloaded, because {reason}, or {WITHOUT_DATA}."
