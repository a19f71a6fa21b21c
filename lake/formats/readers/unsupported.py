"""Sound files that no reader takes. Each is named for what it is, with what to export instead."""

import re

from kinelake.lake.base.errors import InputError

_HEAD_BYTES = 4096
_KNOWN = {
    rb"\W*File_Type:\W+Analog R/C ASCII": (
        "a Motion Analysis ANC file, whose analog channels are in uncalibrated counts",
        "Export the trial from Cortex as C3D, which holds the plates' calibration",
    ),
    rb"\W*(<\?xml.*)?<mvnx\b": (
        "an Xsens MVN (MVNX) file, whose accelerations have gravity removed",
        "Export each sensor's own signals from MT Manager as text, with Acc and Gyr",
    ),
    rb".*\bFRAME\W+\d.*Sensel Width": (
        "an XSensor export of pressure frames",
        "Export each foot's load as a table with one row per frame, and name its columns in the site file",
    ),
    rb"PK\x03\x04.{26}(log\.bin|info\.txt|activity\.bin)": (
        "ActiGraph's own GT3X file",
        "Export its raw data from ActiLife as CSV",
    ),
    rb"MD\xfc\x03": ("Axivity's own CWA file", "Export its raw data from OMGUI as CSV"),
    rb"Device Identity\s+Device Unique Serial Code:": (
        "GENEActiv's own BIN file",
        "Convert it to CSV with the GENEActiv software's Data Converter",
    ),
}


def refuse_if_known(data: bytes, name: str) -> None:
    for beginning, (what, remedy) in _KNOWN.items():
        if re.match(beginning, data[:_HEAD_BYTES], re.DOTALL):
            raise InputError(f"{name}: this is {what}. Kinelake does not read it. {remedy}.")
