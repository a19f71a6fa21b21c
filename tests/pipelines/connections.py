"""Every address that a command and its descendants bind, connect or send to, as strace sees them."""

import ipaddress
import os
import re
import subprocess
import sys
from pathlib import Path

from kinelake.lake.base.offline import ENVIRONMENT
from tests.cluster.servers import PATIENT_RAY, need

STRACE = "strace -f --seccomp-bpf -qq -s0 -e trace=connect,bind,sendto,sendmsg,sendmmsg -e signal=none -o"


def traced_python(arguments, calls, variables):
    """Without the settings that this process has already made, so that the product must make them itself."""
    need("strace")
    env = {name: value for name, value in os.environ.items() if name not in ENVIRONMENT and "PREFECT" not in name}
    env |= PATIENT_RAY | {"PYTHONPATH": str(Path(__file__).parents[2])} | variables
    command = [*STRACE.split(), calls, sys.executable, *arguments]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=900)


def assert_only_loopback(calls):
    text = calls.read_text()
    addresses = [ipaddress.ip_address(a or b) for a, b in re.findall(r'inet_addr\("(.+?)"\)|AF_INET6, "(.+?)"', text)]
    assert len(addresses) > 20
    outside = {str(each) for each in addresses if not (getattr(each, "ipv4_mapped", None) or each).is_loopback}
    assert not outside, outside
    assert "htons(53)" not in text, "a name was looked up"
