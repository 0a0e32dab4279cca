"""Two hosts, as network namespaces that are joined to each other and to nothing else."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.jobs import assert_unbroken, write_case
from tests.support.launch import finish, start_command
from tests.support.runs import summary
from tests.support.tools import PATH, require, unavailable

NETWORK, ADDRESSES = "10.0.0.0/30", ("10.0.0.1", "10.0.0.2")

# This script stands in for ssh. It names each host, or the ranks would use shared memory.
LOGIN = """\
#!/bin/sh
host=$1
shift
exec ip netns exec {prefix}$host unshare --uts sh -c "hostname host-${{host##*.}}; $*"
"""


def ip(*words):
    done = subprocess.run(["ip", *words], env={"PATH": PATH}, capture_output=True, text=True)
    if done.returncode:
        unavailable(f"ip {' '.join(words)}: {done.stderr}")
    return done.stdout


@pytest.fixture
def prefix():
    """Create the two hosts. Yield the prefix that, followed by an address, names a namespace."""
    require("ip", "unshare", "hostname")
    prefix = f"pwg-{os.getpid()}-"
    first, second = (prefix + address for address in ADDRESSES)
    with ExitStack() as stack:
        for host in (first, second):
            ip("netns", "add", host)
            stack.callback(ip, "netns", "delete", host)
        ip("-n", first, "link", "add", "wire", "type", "veth", "peer", "wire", "netns", second)
        for address in ADDRESSES:
            ip("-n", prefix + address, "address", "add", f"{address}/30", "dev", "wire")
            for link in ("lo", "wire"):
                ip("-n", prefix + address, "link", "set", link, "up")
        yield prefix


def test_a_run_over_tcp_gives_the_result_of_one_host(prefix, tmp_path):
    login = tmp_path / "login"
    login.write_text(LOGIN.format(prefix=prefix))
    login.chmod(0o700)
    settings = {
        "PATH": PATH,
        "OMPI_MCA_plm_rsh_agent": login,  # Open MPI 4
        "PRTE_MCA_plm_ssh_agent": login,  # Open MPI 5
        "OMPI_MCA_btl": "self,tcp",
        "OMPI_MCA_btl_tcp_if_include": NETWORK,
    }
    hosts = ["--host", ",".join(ADDRESSES), "--map-by", "node"]
    launcher = ["ip", "netns", "exec", prefix + ADDRESSES[0], "mpiexec", *hosts]
    program = [sys.executable, "-m", "pwg", "run", write_case(tmp_path), "--out", "out"]
    result = finish(start_command([*launcher, "-n", "2", *program], cwd=tmp_path, env=settings))
    assert result.returncode == 0, result.stderr
    assert summary(tmp_path / "out")["ranks"] == 2
    assert_unbroken(tmp_path / "out")
    (wire,) = json.loads(ip("-n", prefix + ADDRESSES[1], "-json", "-stats", "link", "show", "wire"))
    assert wire["stats64"]["tx"]["packets"] > 1000  # the launch alone takes a few dozen
