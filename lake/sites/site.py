"""Loading a site file."""

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.formats import decode
from kinelake.lake.sites import names
from kinelake.lake.sites.schema import SiteFile


@dataclass(frozen=True)
class Site:
    """A loaded site file. The site's name is the file's stem."""

    name: str
    file: str
    """The site file as the user named it, for messages."""
    settings: SiteFile
    root_override: str | None = None

    @property
    def root(self) -> Location:
        """Resolved on use, since a site file also serves for standalone files on a machine that lacks its folder."""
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


def load_site(path: str | os.PathLike[str], root: str | None = None, *, content: bytes | None = None) -> Site:
    """Reads and checks a site file, or raises `UsageError`.

    `root` replaces the folder that the file names, and `content` stands in for the file's bytes.
    """
    file = os.fspath(path)
    try:
        data = Path(file).read_bytes() if content is None else content
    except OSError as error:
        raise UsageError(f"{file}: {error.strerror}. Give a site file; `kinelake init FOLDER` drafts one.") from None
    try:
        given = tomllib.loads(decode(data, file).replace("\N{NO-BREAK SPACE}", " "))
    except InputError as error:
        raise UsageError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{file}: not valid TOML: {error}. Text needs straight quotes, and paths /.") from None
    return Site(names.tidy(Path(file).stem), file, SiteFile.checked(given, file), root)
