"""A method's settings, checked. The defaults of a subclass are its paper's."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, PositiveFloat, PositiveInt, ValidationError

from kinelake.lake.base.errors import UsageError


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def read(cls, values: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            fault = error.errors()[0]
            name = fault["loc"][0]
            if fault["type"] == "extra_forbidden":
                known = ", ".join(cls.model_fields) or "none"
                raise UsageError(f"The model has no setting {name!r}. It has: {known}.") from error
            raise UsageError(f"Model setting {name} = {values[str(name)]!r}: {fault['msg']}.") from error

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


class Descent(Settings):
    """The settings of training by gradient descent."""

    epochs: PositiveInt
    steps: PositiveInt | None = None
    """A fixed number of batches in place of `epochs`, so that the time does not grow with the cohort."""
    batch: PositiveInt
    learning_rate: PositiveFloat
    schedule: Literal["constant", "one-cycle"] = "constant"
    pool_mb: PositiveFloat = 256

    def steps_for(self, items: float) -> int:
        return self.steps or self.epochs * math.ceil(items / self.batch)
