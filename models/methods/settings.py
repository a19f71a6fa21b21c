"""A method's settings, checked. The defaults of a subclass are its paper's."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import PositiveFloat, PositiveInt

from kinelake.lake.base.validation import Validated


class Settings(Validated):
    @classmethod
    def read(cls, values: Mapping[str, Any]) -> Self:
        return cls.checked(values, "Model settings")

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
