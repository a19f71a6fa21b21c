"""The former path of `conventions.clocks`."""

from kinelake.lake.formats.conventions.clocks import batched, nominal_rate, split_epoch

__all__ = ["batched", "nominal_rate", "split_epoch"]
