"""Kinelake: ground reaction force from worn sensors, with an honest account of the error.

>>> kinelake.predict("pretrained", "left.csv", mass_kg=72, placements=["shank_left"]).steps
>>> lake = kinelake.open("kinelake-data")
>>> lake.sql("SELECT movement, count(*) FROM recordings GROUP BY ALL")
"""

from kinelake.lake.base.offline import keep_local as _keep_local

_keep_local()

from kinelake._api import Lake, init, inspect, open, show, write_demo  # noqa: E402
from kinelake._models import Model, load_model, methods, predict  # noqa: E402
from kinelake.lake.base.errors import InputError, KinelakeError, UsageError  # noqa: E402

__all__ = [
    "InputError",
    "KinelakeError",
    "Lake",
    "Model",
    "UsageError",
    "init",
    "inspect",
    "load_model",
    "methods",
    "open",
    "predict",
    "show",
    "write_demo",
]
