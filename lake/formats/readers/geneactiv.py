"""GENEActiv's raw CSV exports: 100 lines of header, then rows without column names, in g."""

import numpy as np

from kinelake.lake.formats.conventions.clocks import nominal_rate, on_grid, split_epoch
from kinelake.lake.formats.document import Block
from kinelake.lake.formats.text.channels import padded, read_channels, with_vectors
from kinelake.lake.formats.text.headings import side_in
from kinelake.lake.formats.text.lines import Text, entry, leading_number

_NAMES = ("time", "x", "y", "z", "light", "button", "temperature")


def recognises(text: Text) -> bool:
    return text.find(r'Device Type[\s",;|]+GENEActiv') is not None


def read(text: Text) -> list[Block]:
    start = text.require(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d", "the first row, which begins with a date,")
    facts = {key: value.strip("\0 ") for key, value in text.facts(start).items() if value.strip("\0 ")}
    channels = read_channels(text, start, padded(_NAMES, len(text.cells(start))))
    t_s, epoch_s = split_epoch(channels[0].values)
    stated_hz = leading_number(entry(facts, "Measurement Frequency"))
    t_s = on_grid(t_s, stated_hz)
    rate_hz = nominal_rate(t_s) or stated_hz
    if rate_hz and rate_hz <= 1:
        raise text.error("it holds means by epoch, not raw acceleration. Convert the .bin file with Data Converter.")
    # The columns have no names, so one that was put in would shift the axes unseen.
    if any(np.isfinite(channel.values).any() for channel in channels[len(_NAMES) :]):
        raise text.error(f"a raw export has {len(_NAMES)} columns, and this has more. Take out the added ones.", start)
    place = entry(facts, "Device Location Code") or "imu"
    return [
        Block(
            kind="imu",
            name=place,
            channels=with_vectors(channels, {"acc": ("{}", "g")}),
            t_s=t_s,
            rate_hz=stated_hz if stated_hz and rate_hz and abs(rate_hz / stated_hz - 1) < 0.02 else rate_hz,
            epoch_s=epoch_s,
            side=side_in(place),
            serial=entry(facts, "Device Unique Serial Code"),
            facts=facts,
        )
    ]
