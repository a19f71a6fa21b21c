"""`LAKE STEPS`: lima-hybrid with each person left out in turn, with PyTorch's defaults. Prints the mean RMSE in BW."""

import sys
from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import butter, sosfiltfilt
from torch import Tensor

import kinelake
from kinelake.models.methods.lima.method import HYBRID
from kinelake.models.methods.lima.networks import hybrid

SETTINGS = HYBRID.quick
LOWPASS = butter(4, SETTINGS.cutoff_hz, fs=100, output="sos")
FEET = """
    SELECT subject, recording, side, acc_x_mps2 AS x, if(side = 'left', -1, 1) * acc_y_mps2 AS y, acc_z_mps2 AS z,
           force_n / mass_kg / 9.80665 AS force_bw
    FROM insole JOIN imu USING (subject, recording, t_s) JOIN recordings USING (subject, recording)
    WHERE placement = 'foot_' || side ORDER BY recording, side, t_s"""


class Foot(NamedTuple):
    subject: str
    windows: Tensor
    smooth_bw: Tensor
    force_bw: np.ndarray


def load(lake: str) -> list[Foot]:
    feet, reach = [], (SETTINGS.window - 1) * SETTINGS.stride
    for rows in kinelake.open(lake).sql(FEET).partition_by("recording", "side"):
        smooth = sosfiltfilt(LOWPASS, rows["x", "y", "z", "force_bw"].to_numpy(), axis=0).astype(np.float32)
        acc = torch.tensor(np.pad(smooth[:, :3], ((reach, 0), (0, 0)), "edge"))
        windows = acc.unfold(0, reach + 1, 1)[:, :, :: SETTINGS.stride].transpose(1, 2)
        feet.append(Foot(rows["subject"][0], windows, torch.tensor(smooth[:, 3:]), rows["force_bw"].to_numpy()))
    return feet


def fold_rmse_bw(train: list[Foot], test: list[Foot], steps: int) -> float:
    x, y = torch.cat([foot.windows for foot in train]), torch.cat([foot.smooth_bw for foot in train])
    x_mean, x_std, y_mean, y_std = x[:, -1].mean(0), x[:, -1].std(0), y.mean(), y.std()
    x, y = (x - x_mean) / x_std, (y - y_mean) / y_std
    torch.manual_seed(0)
    network = hybrid(3)
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, SETTINGS.learning_rate, steps, pct_start=0.1)
    for _ in range(steps):
        batch = torch.randint(len(x), (SETTINGS.batch,))
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(network(x[batch]), y[batch]).backward()
        optimiser.step()
        schedule.step()

    network.eval()
    errors = []
    for foot in test:
        with torch.no_grad():
            output = network((foot.windows[:: SETTINGS.stride] - x_mean) / x_std) * y_std + y_mean
        rows = np.arange(len(foot.force_bw))
        errors.append(np.interp(rows, rows[:: SETTINGS.stride], output[:, 0].numpy()) - foot.force_bw)
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


if __name__ == "__main__":
    feet = load(sys.argv[1])
    folds = [
        ([foot for foot in feet if foot.subject != subject], [foot for foot in feet if foot.subject == subject])
        for subject in sorted({foot.subject for foot in feet})
    ]
    print(np.mean([fold_rmse_bw(train, test, int(sys.argv[2])) for train, test in folds]))
