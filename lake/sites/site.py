"""Loading a site file."""

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.formats import decode
from kinelake.lake.sites import names
from kinelake.lake.sites.schema import SiteFile


@dataclass(frozen=True)
class Site:
    name: str
    file: str
    """The site file as the user named it, for messages."""
    settings: SiteFile
    root_override: str | None = None

    @property
    def root(self) -> Location:
        """Resolved on use, since a site file also serves for loose files on a machine that lacks its folder."""
        if self.root_override is not None:
            return Location.of(self.root_override)
        text = re.sub(r"\$\{(\w+)\}", self._variable, self.settings.root)
        if "://" not in text:
            text = os.path.join(os.path.dirname(self.file), os.path.expanduser(text.replace("\\", "/")))
        try:
            return Location.of(text)
        except UsageError as error:
            raise UsageError(f"{self.file}: root: {error}") from None

    def _variable(self, match: re.Match[str]) -> str:
        if not (value := os.environ.get(match[1])):
            raise UsageError(f"{self.file}: root uses {match[0]}, which is not set. Set it, or give --root.")
        # A path in a variable was typed in a shell, so it is relative to the working folder, not to the site file.
        return Location.of(value).url if match.start() == 0 and ("/" in value or os.path.isdir(value)) else value


def load_site(path: str | os.PathLike[str], root: str | None = None) -> Site:
    """`root` replaces the folder that the file names."""
    file = os.fspath(path)
    try:
        data = Path(file).read_bytes()
    except OSError as error:
        raise UsageError(f"{file}: {error.strerror}. Give a site file; `kinelake init FOLDER` drafts one.") from None
    try:
        given = tomllib.loads(_text(data, file))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{file}: not valid TOML: {error}. Text needs straight quotes, and paths /.") from None
    try:
        settings = SiteFile.model_validate(given)
    except ValidationError as error:
        raise UsageError(f"{file}: {_explain(error, given)}") from None
    return Site(names.tidy(Path(file).stem), file, settings, root)


def _text(data: bytes, file: str) -> str:
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        try:
            text = decode(data, file)
        except InputError as error:
            raise UsageError(str(error)) from None
    return re.sub(r"\r+\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def _explain(error: ValidationError, given: dict[str, Any]) -> str:
    """The first fault. A key that takes several forms fails once per form: the one that got furthest is meant."""
    faults = [(_key(fault["loc"], given), fault) for fault in error.errors()]
    first = faults[0][0]
    key, fault = max(
        ((key, fault) for key, fault in faults if key.startswith(first)),
        key=lambda each: (len(each[0]), not each[1]["type"].endswith(("_type", "_parsing"))),
    )
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        last = fault["loc"][-1]
        cause = f"the key {last} is missing." if isinstance(last, str) else "the list is too short."
    elif fault["type"] == "tuple_type" and isinstance(fault["input"], dict):
        cause = f"there may be several, so write it with double brackets: [[{re.sub(r'[^a-z.]', '', key)}]]."
    else:
        message = re.sub(r"(?i)(valid )?tuple", "list", fault["msg"]).replace("dictionary", "table")
        cause = f"{re.sub(r' or instance of .*', '', message)}. Found {fault['input']!r:.60}."
    return f"{key}: {cause}" if key else cause


def _key(location: tuple[int | str, ...], given: Any) -> str:
    """`source[2].imu[1].acc_unit`, without the steps that pydantic adds for a key's forms."""
    key = ""
    for step in location:
        if isinstance(step, int) and isinstance(given, list) and step < len(given):
            key, given = f"{key}[{step + 1}]", given[step]
        elif isinstance(given, dict) and step in given:
            key, given = f"{key}.{step}", given[step]
    return key.removeprefix(".")
