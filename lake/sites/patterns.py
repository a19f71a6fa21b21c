"""Patterns with `{placeholders}`, for paths and for column names. Letter case and the form of accents never matter."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from kinelake.lake.sites import names

_SLOT = re.compile(r"\{([^{}]+)\}")
_TOKEN = re.compile(r"(\{[^{}]*\}|\*\*/|\*)")
_KINDS = {"digits": r"(?<!\d)\d+", "letters": r"[^\W\d_]+"}
_COLUMN_SLOTS = {"axis": "[xyz]", "cell": r"\d+"}


def slots(template: str) -> list[str]:
    return _SLOT.findall(template)


def fill(template: str, values: Mapping[str, str]) -> str:
    """Placeholders that have no value are left as they are."""
    return _SLOT.sub(lambda slot: values.get(slot[1], slot[0]), template)


@lru_cache(maxsize=512)
def column_regex(template: str) -> re.Pattern[str]:
    parts, seen = [], set()
    for index, token in enumerate(_SLOT.split(names.tidy(template))):
        if index % 2 == 0:
            parts.append(re.escape(token).replace(r"\*", ".*"))
        else:
            parts.append(f"(?P={token})" if token in seen else f"(?P<{token}>{_COLUMN_SLOTS.get(token, '.+?')})")
            seen.add(token)
    return re.compile("".join(parts), re.IGNORECASE)


class PathPattern:
    """`{subject}/{task}{trial:digits}_*.csv`. Where a name can be split in several ways, `task` takes the most."""

    def __init__(self, text: str) -> None:
        self._tokens = [token for token in _TOKEN.split(unicodedata.normalize("NFC", text)) if token]
        self.fields: list[str] = []
        self._regex = re.compile("".join(map(self._translate, self._tokens)), re.IGNORECASE)
        self.trial_fields = [field for field in self.fields if field not in names.FILE_FIELDS]
        self.literal_length = sum(len(token) for token in self._tokens if not _TOKEN.fullmatch(token))

    def _translate(self, token: str) -> str:
        if token in ("*", "**/"):
            return "[^/]*" if token == "*" else "(?:[^/]+/)*"
        if not _TOKEN.fullmatch(token):
            if "{" in token or "}" in token:
                raise ValueError(f'"{token}" has a brace without its partner.')
            return re.escape(token)
        field, _, kind = token[1:-1].partition(":")
        if not re.fullmatch(r"[a-z][a-z0-9_]*", field):
            raise ValueError(f"{token} is no placeholder. Name it in lower-case letters, as in {{subject}}.")
        if field in self.fields:
            return f"(?P={field})"
        self.fields.append(field)
        if "|" in kind:
            return f"(?P<{field}>{'|'.join(map(re.escape, kind.split('|')))})"
        if kind:
            return f"(?P<{field}>{_KINDS[names.choose(kind, [*_KINDS, 'a|b|c'], 'kind of placeholder')]})"
        return f"(?P<{field}>[^/]+{'' if field == 'task' else '?'})"

    def match(self, path: str) -> dict[str, str] | None:
        """A file that gzip has packed also fits the pattern of its name without `.gz`."""
        path = unicodedata.normalize("NFC", path)
        found = self._regex.fullmatch(path) or self._regex.fullmatch(path.removesuffix(".gz"))
        return {field: names.tidy(value) for field, value in found.groupdict().items()} if found else None

    def own_name(self) -> str:
        """The template of a trial's own name: the file's name, from its start to the last field of the trial."""
        name = ""
        pending = ""
        for token in self._tokens:
            field = token[1:-1].partition(":")[0] if token.startswith("{") else None
            if field in self.trial_fields:
                name, pending = f"{name}{pending if name else pending.lstrip('_-. ')}{{{field}}}", ""
            elif "/" in token:
                name, pending = "", token.rpartition("/")[2]
            else:
                pending = "" if _TOKEN.fullmatch(token) else token
        return name
