"""Errors that a user can act on. Each is one message: the file, the place, the cause and the remedy.

They take the finished message as their only argument, so they survive the trip back from a worker.
"""


class KinelakeError(Exception):
    """The job failed for a reason that the message explains."""

    exit_status = 1


class UsageError(KinelakeError):
    """A wrong argument, site file or study file."""

    exit_status = 2


class InputError(KinelakeError):
    """A data file that cannot be used as it is. In an ingest it rejects one recording, under a quality code."""

    def __init__(self, message: str, code: str = "unreadable") -> None:
        super().__init__(message)
        self.code = code
