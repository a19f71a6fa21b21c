"""Real servers on loopback. For a lake on S3, import the fixtures `object_store` and `bucket` into a test module."""

import os
import shutil
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

LOOPBACK = "127.0.0.1"
PATIENCE_S = 600
PATIENT_RAY = {
    # Ray's workers yield to every other process, and on a busy machine would starve.
    "RAY_worker_niceness": "0",
    "RAY_gcs_server_port_wait_time_s": str(PATIENCE_S),
    "RAY_worker_register_timeout_seconds": str(PATIENCE_S),
    "RAY_health_check_timeout_ms": str(1000 * PATIENCE_S),
}


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(count)]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def until(condition, *processes, patience_s=PATIENCE_S):
    """The condition's first true value. The processes must stay alive meanwhile."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        for process in processes:
            assert process.poll() is None, f"{process.args} ended:\n{process.log.read_text()}"
        assert time.monotonic() < deadline, "\n".join(["Waited in vain.", *(p.log.read_text() for p in processes)])
        time.sleep(0.3)
    return value


@contextmanager
def running(command, log, env, cwd=None):
    """A process that ends with the block, as do its descendants."""
    with log.open("w") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        process = subprocess.Popen(list(map(str, command)), env=env, cwd=cwd, start_new_session=True, **streams)
    process.log = log
    try:
        yield process
    finally:
        if process.poll() is None:
            parent = psutil.Process(process.pid)
            for each in [parent, *parent.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()


def aws_environment(port, folder):
    """All that the S3 clients may know: nothing of this machine's own account, and no metadata service."""
    return {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
        "AWS_ACCESS_KEY_ID": f"key{uuid.uuid4().hex}",
        "AWS_SECRET_ACCESS_KEY": f"secret{uuid.uuid4().hex}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_SHARED_CREDENTIALS_FILE": str(folder / "credentials"),
        "AWS_CONFIG_FILE": str(folder / "config"),
    }


def plain_environment():
    """This process's, without what names a server or an account."""
    foreign = ("AWS_", "PREFECT_", "RAY_", "DASK_", "KINELAKE_")
    return {k: v for k, v in os.environ.items() if not k.startswith(foreign) and not k.lower().endswith("_proxy")}


def make_bucket(aws, name):
    from pyarrow.fs import S3FileSystem

    client = S3FileSystem(
        access_key=aws["AWS_ACCESS_KEY_ID"],
        secret_key=aws["AWS_SECRET_ACCESS_KEY"],
        endpoint_override=aws["AWS_ENDPOINT_URL"],
        region="us-east-1",
        allow_bucket_creation=True,
    )
    client.create_dir(name)


def use_aws(monkeypatch, aws):
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name, value in aws.items():
        monkeypatch.setenv(name, value)


def need(program):
    if not shutil.which(program):
        pytest.skip(f"`{program}` is not on the PATH")


@pytest.fixture(scope="module")
def object_store(tmp_path_factory):
    """SeaweedFS with the bucket `tests`. Gives the variables that reach it."""
    need("weed")
    folder = tmp_path_factory.mktemp("seaweed")
    names = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    aws = aws_environment(ports["s3.port"], folder)
    command = ["weed", "server", f"-dir={folder}", f"-ip={LOOPBACK}", f"-ip.bind={LOOPBACK}", "-master.telemetry=false"]
    command += ["-s3", "-s3.port.iceberg=0", "-volume.max=100", "-master.volumeSizeLimitMB=64", "-master.raftHashicorp"]
    command += [f"-{name}={port}" for name, port in ports.items()]
    with (
        running(command, folder / "log", plain_environment() | aws, folder) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        until(lambda: listening(ports["s3.port"]), server)
        use_aws(patch, aws)
        make_bucket(aws, "tests")
        patch.undo()
        yield aws


@pytest.fixture
def bucket(object_store, monkeypatch):
    """The s3:// address of an empty folder, with this process's environment set to reach it."""
    use_aws(monkeypatch, object_store)
    return f"s3://tests/{uuid.uuid4().hex[:12]}"
