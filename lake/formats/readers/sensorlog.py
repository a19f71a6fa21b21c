"""Exports of SensorLog for iPhone and Apple Watch, whose headings are Core Motion's names."""

from dataclasses import replace

from kinelake.lake.formats.conventions.clocks import first_known, nominal_rate
from kinelake.lake.formats.conventions.imus import IOS_SIGN, as_vector, described, from_ios
from kinelake.lake.formats.document import Block, vector
from kinelake.lake.formats.text.channels import components, named, read_channels, values_of
from kinelake.lake.formats.text.headings import split_unit
from kinelake.lake.formats.text.lines import Text

# Tools that make headings into names change the brackets, and may part the words.
_NAMES = r".*\b(accelerometer|motion[ _]?User)[ _]?Acceleration[ _]?X(?![a-z])"
_UNIT = r"([\W_].*)?"


def recognises(text: Text) -> bool:
    return text.find(_NAMES) is not None


def read(text: Text) -> list[Block]:
    header = text.require(_NAMES, "the line of column names, with accelerometerAccelerationX,")
    names = text.cells(header)
    channels = read_channels(text, header + 1, names, [split_unit(name)[1] or "" for name in names])
    raw, user, gravity, gyro, fused_gyro = (
        components(channels, f"{signal} {{}}".replace(" ", "[ _]?") + _UNIT)
        for signal in (
            "accelerometer acceleration",
            "motion user acceleration",
            "motion gravity",
            "gyro rotation",
            "motion rotation rate",
        )
    )
    acc = as_vector(raw, "acc", "g")
    if user and gravity and not raw:
        acc = list(vector("acc_", (a.values + b.values for a, b in zip(user, gravity, strict=True)), "g", "acc"))
    known = [*from_ios(acc + as_vector(user, "free_acc", "g")), *as_vector(gyro or fused_gyro, "gyr", "rad/s")]
    imu = Block(kind="imu", name="imu", channels=described(channels, known), warnings=(IOS_SIGN,))
    # The sensor's own clock counts from the phone's start. That of the log tells the date, but jitters.
    own = values_of(channels, ("accelerometer" if raw else "motion") + "[ _]?Timestamp[ _]?since[ _]?Reboot" + _UNIT)
    logged = named(channels, "logging[ _]?Time" + _UNIT)
    dates = logged.values if logged and logged.unit == "s" else None
    if (times := dates if own is None else own) is None:
        return [imu]
    t_s = times - first_known(times)
    return [replace(imu, t_s=t_s, rate_hz=nominal_rate(t_s), epoch_s=None if dates is None else first_known(dates))]
