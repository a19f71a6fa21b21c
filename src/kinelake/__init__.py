"""Kinelake: ground reaction force from worn sensors, with an honest account of the error.

>>> lake = kinelake.open("kinelake-data")
>>> lake.sql("SELECT movement, count(*) FROM recordings GROUP BY ALL")
"""

from kinelake.lake.base.offline import keep_local as _keep_local

_keep_local()

from kinelake._api import Lake, init, inspect, open  # noqa: E402
from kinelake.lake.base.errors import InputError, KinelakeError, UsageError  # noqa: E402

__all__ = ["InputError", "KinelakeError", "Lake", "UsageError", "init", "inspect", "open"]
