"""Object stores. PyArrow, delta-rs and DuckDB all reach one with the same settings, which are read here.

Left to themselves they differ: with an endpoint of its own delta-rs ignores profiles, and PyArrow a profile's endpoint.
"""

import configparser
import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from kinelake.lake.base.errors import KinelakeError, UsageError

AWS_FILES = {"AWS_CONFIG_FILE": "~/.aws/config", "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials"}
_KEYS = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
_REFUSALS = r"ACCESS_DENIED|ACCESS_KEY|SIGNATURE|TOKEN|Token|HTTP status 40[13]|40[13] (Forbidden|Unauthorized)"
# 409 and 412 answer a lost race, which the caller retries.
_FAILED_REQUEST = r"error sending request|status code: (?!409|412)"
_CONNECT_S = 5
_ATTEMPTS = 3


# Both are also `OSError`s, so that they are never taken for the fault of a recording or of a model.
class StoreRefusedError(UsageError, OSError):
    """The keys, the endpoint or the bucket's name are wrong."""


class StoreFailedError(KinelakeError, OSError):
    """The store did not do as asked, and may next time."""


@dataclass(frozen=True)
class _Access:
    endpoint: str | None
    region: str
    keys: tuple[str | None, ...] = field(repr=False)
    """As `_KEYS`. Without them, the clients look for a role of AWS."""


@contextmanager
def s3(url: str) -> Iterator[Any]:
    """PyArrow's client, for work at this address."""
    access, bucket = _access(), url.split("/")[2]
    # Unchecked, a misspelt bucket looks like an empty one, and some stores make it on the first write.
    if not _has_bucket(access, bucket):
        _has_bucket.cache_clear()
        raise StoreRefusedError(f"{url}: {_store()} has no bucket {bucket!r}. Make it there, or correct the address.")
    with explained(url):
        yield _client(access)


def delta_options(url: str) -> dict[str, str] | None:
    """The `storage_options` of a Delta table at this address."""
    if not url.startswith("s3://"):
        return None
    access = _access()
    options = {
        **dict(zip(_KEYS, access.keys, strict=True)),
        "aws_endpoint_url": access.endpoint,
        "aws_region": access.region,
        "aws_allow_http": str((access.endpoint or "").startswith("http://")).lower(),
        # A commit is a put that fails if its version exists, so of two rivals one wins and the other tries again.
        "aws_conditional_put": "etag",
        "connect_timeout": f"{_CONNECT_S}s",
        "max_retries": str(_ATTEMPTS),
    }
    return {name: value for name, value in options.items() if value}


def duckdb_filesystem() -> Any:
    """DuckDB reads through PyArrow, since its own extension would have to be downloaded."""
    from fsspec.implementations.arrow import ArrowFSWrapper

    class S3(ArrowFSWrapper):  # type: ignore[misc]
        protocol = "s3"
        root_marker = ""
        cachable = False

        @classmethod
        def _strip_protocol(cls, path: str) -> str:
            return path.removeprefix("s3://")

    return S3(_client(_access()))


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Turns the clients' errors into ours. Theirs are not quoted, since a store's answer may repeat the key."""
    try:
        yield
    except Exception as error:
        # delta-rs wraps a failed request in errors of several types.
        from_store = isinstance(error, OSError) or re.search(_FAILED_REQUEST, str(error))
        if isinstance(error, KinelakeError) or not url.startswith("s3://") or not from_store:
            raise
        if isinstance(error, FileNotFoundError):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), url) from None
        if re.search(_REFUSALS, str(error)):
            raise StoreRefusedError(
                f"{url}: {_store()} refused the keys. Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the "
                "profile, and that they may use this bucket."
            ) from None
        if re.search("NETWORK_CONNECTION|error sending request", str(error)):
            raise StoreFailedError(
                f"{url}: {_store()} does not answer. Check AWS_ENDPOINT_URL, and that the store is running."
            ) from None
        code = re.search(r"AWS Error ([A-Z_]+( \(HTTP status \d+\))?)|status code: (\d+)", str(error))
        cause = f" ({code[1] or code[3]})" if code else ""
        raise StoreFailedError(
            f"{url}: {_store()} failed{cause}. Check its log, its free space and AWS_REGION."
        ) from None


def _store() -> str:
    return f"the store at {endpoint}" if (endpoint := _access().endpoint) else "Amazon S3"


@cache
def _has_bucket(access: _Access, bucket: str) -> bool:
    with suppress(OSError):  # Keys that are limited to one folder may not ask about its bucket.
        return bool(_client(access).get_file_info(bucket).type.name != "NotFound")
    return True


@cache
def _client(access: _Access) -> Any:
    from pyarrow.fs import AwsStandardS3RetryStrategy, S3FileSystem

    return S3FileSystem(
        **dict(zip(("access_key", "secret_key", "session_token"), access.keys, strict=True)),
        endpoint_override=access.endpoint,
        region=access.region,
        connect_timeout=_CONNECT_S,
        request_timeout=60,
        retry_strategy=AwsStandardS3RetryStrategy(_ATTEMPTS),
        # One request for a small file, in place of the three of an upload in parts.
        allow_delayed_open=True,
    )


def _access() -> _Access:
    """As the AWS command line has it: the environment first, then the profile. Read anew, since keys are rotated."""
    env, profile = os.environ, _profile()
    endpoint = env.get("AWS_ENDPOINT_URL_S3") or env.get("AWS_ENDPOINT_URL") or profile.get("endpoint_url")
    region = env.get("AWS_REGION") or env.get("AWS_DEFAULT_REGION") or profile.get("region")
    from_env = tuple(env.get(name.upper()) or None for name in _KEYS)
    keys = from_env if any(from_env[:2]) else tuple(profile.get(name) or None for name in _KEYS)
    if endpoint and (not re.match("https?://", endpoint) or "@" in urlsplit(endpoint).netloc):
        raise StoreRefusedError("AWS_ENDPOINT_URL must be like https://host:port, and hold no name or password.")
    if (endpoint or any(keys)) and not all(keys[:2]):
        raise StoreRefusedError(
            "The object store needs a key and its secret. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put "
            "them in ~/.aws/credentials."
        )
    if not endpoint and not region:
        raise StoreRefusedError(
            "An s3:// address needs AWS_REGION for Amazon S3, or AWS_ENDPOINT_URL for another store."
        )
    return _Access(endpoint and endpoint.rstrip("/"), region or "us-east-1", keys)


def _profile() -> dict[str, str]:
    name, found = os.environ.get("AWS_PROFILE") or "default", []
    for variable, default in AWS_FILES.items():
        path = os.path.expanduser(os.environ.get(variable) or default)
        file = configparser.ConfigParser(interpolation=None, strict=False)
        try:
            file.read(path, encoding="utf-8-sig")
        except (configparser.Error, UnicodeError):  # Its message would quote the line, which may hold the secret.
            raise StoreRefusedError(f"{path} is no AWS profile file. It needs [sections] of name = value.") from None
        found += [file[section] for section in (f"profile {name}", name) if section in file]
    if not found and name != "default":
        raise StoreRefusedError(f"AWS_PROFILE is {name!r}, and the files in ~/.aws have no such profile.")
    return {key: value for section in found for key, value in section.items()}
