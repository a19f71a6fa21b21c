import os
from types import SimpleNamespace

import pytest
import torch

import kinelake
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.store.root import locate
from kinelake.models import parallel, registry
from kinelake.pipelines.engines import gpus, ray_engine
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.adaptation import adapt
from kinelake.pipelines.train.experiments import model_of
from kinelake.pipelines.train.planning import Fit
from tests.lakes import simulated, store


def test_only_networks_and_methods_of_a_users_own_want_a_gpu():
    def wants_gpu(name):
        return Fit({"id": SimpleNamespace(model=model_of(study_of({}), name, None))}, None, 1).wants_gpu

    networks = {name for name in registry.names() if name.startswith(("li-", "lima-", "kinenet"))}
    assert set(filter(wants_gpu, registry.names())) == networks | {"olugbon-ann", "olugbon-bilstm", "park-gru"}
    assert wants_gpu("tests.pipelines.spies:Spy")


def test_an_unknown_device_is_refused(monkeypatch):
    monkeypatch.setenv("KINELAKE_DEVICE", "cuda:0")
    with pytest.raises(UsageError, match="auto, cpu, gpu"):
        gpus.device()


def test_in_the_commands_own_process_too_a_card_is_tried_first(monkeypatch, capfd):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(gpus, "_fault", lambda: "it is too old")
    with gpus.in_this_process(wanted=False):
        assert not capfd.readouterr().err
    with gpus.in_this_process(wanted=True):
        assert not parallel.MAY_USE_GPU.get()
    assert "There is a GPU, but it is too old" in capfd.readouterr().err


def test_adapting_heeds_the_choice_of_device(tmp_path, monkeypatch):
    store(tmp_path, simulated(1, [("walk", 1.2)], 3))
    kinelake.open(tmp_path).cohort("all", split="none")
    monkeypatch.setenv("KINELAKE_DEVICE", "gpu")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(KinelakeError, match="asks for a GPU"):
        adapt(locate(tmp_path), "pretrained", "all", ["shank"], ["plate"], {"steps": 2})


@pytest.mark.slow
def test_a_card_goes_to_the_tasks_that_want_it_and_only_if_pytorch_can_drive_it(monkeypatch, capfd):
    def in_view(_, item):
        return item, os.environ["CUDA_VISIBLE_DEVICES"]

    def cards():
        groups = ray_engine.as_finished(in_view, None, ["net", "ridge"], address=None, died=str, wants_gpu="net".__eq__)
        return dict(result for group in groups for result in group)

    # Ray takes its word for how many cards there are. This one does not exist, on a machine with GPUs either.
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "99")
    monkeypatch.setitem(ray_engine._EMBEDDED, "num_gpus", 1)
    with ray_engine._cluster(None):
        assert cards() == {"net": "-1", "ridge": "-1"}
        assert "Networks train on the processor" in capfd.readouterr().err
        monkeypatch.setattr(gpus, "_fault", lambda: None)
        assert cards() == {"net": "99", "ridge": "-1"}
        monkeypatch.setenv("KINELAKE_DEVICE", "cpu")
        assert cards() == {"net": "-1", "ridge": "-1"}
        monkeypatch.setenv("KINELAKE_DEVICE", "gpu")
        monkeypatch.setattr(gpus, "_fault", lambda: "it is too old")
        with pytest.raises(KinelakeError, match="asks for a GPU, but it is too old"):
            cards()
