"""What Streamlit runs for every page and click. Its argument is the lake."""

import sys

from kinelake.dashboards.app.shell import show
from kinelake.lake.base.locations import Location

show(Location(sys.argv[1]))
