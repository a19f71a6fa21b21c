"""Training with PyTorch: the loop and its optimisers."""

from kinelake.models.training.loop import (
    SCHEDULES,
    Batch,
    EarlyStopping,
    Loss,
    Optimiser,
    Schedule,
    adam,
    constant,
    has_bf16,
    infer,
    masked_mse,
    masked_rmse,
    one_cycle,
    restore,
    train,
    weights,
)

__all__ = [
    "SCHEDULES",
    "Batch",
    "EarlyStopping",
    "Loss",
    "Optimiser",
    "Schedule",
    "adam",
    "constant",
    "has_bf16",
    "infer",
    "masked_mse",
    "masked_rmse",
    "one_cycle",
    "restore",
    "train",
    "weights",
]
