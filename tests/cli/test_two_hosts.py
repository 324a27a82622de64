"""launch/hosts.sh across two network namespaces, which are joined to each other and to nothing else."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from app_support import DISPATCH, run_process, solution_bits, summary_of, the_error, write

from dadmm_mpi.cli.launch.mpiexec import find_mpiexec

HOSTS_SCRIPT = Path(__file__).parents[2] / "launch" / "hosts.sh"
ADDRESSES = ("10.77.0.1", "10.77.0.2")
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@pytest.fixture
def namespaces():
    def ip(words):
        return subprocess.run(["ip", *words.split()], capture_output=True).returncode == 0

    names = [f"dadmm-{os.getpid()}-{address}" for address in ADDRESSES]
    if not shutil.which("ip"):
        pytest.skip("the ip command is not installed")
    try:
        steps = [f"netns add {name}" for name in names]
        steps.append(f"link add wire netns {names[0]} type veth peer name wire netns {names[1]}")
        for name, address in zip(names, ADDRESSES, strict=True):
            steps += [f"-n {name} address add {address}/24 dev wire"]
            steps += [f"-n {name} link set {device} up" for device in ("wire", "lo")]
        if not all(map(ip, steps)):
            pytest.skip("network namespaces cannot be made here")
        for name in names:  # MPI overlooks a link until the kernel reports its carrier
            state = ["ip", "-n", name, "link", "show", "wire"]
            assert any(b"state UP" in subprocess.check_output(state) or time.sleep(0.1) for _ in range(100))
        yield names
    finally:
        for name in names:
            ip(f"netns delete {name}")


def test_two_hosts_give_the_result_of_one(namespaces, dadmm):
    if find_mpiexec().is_open_mpi:
        pytest.skip("the flags below are those of MPICH's launcher")
    ssh = write(
        "ssh",
        '#!/bin/sh\nwhile [ "${1#-}" != "$1" ]; do shift; done\nhost=$1; shift\n'
        f'exec ip netns exec "dadmm-{os.getpid()}-$host" sh -c "$*"\n',
    )
    ssh.chmod(0o755)
    hosts = write("hosts", f"# two hosts\n{ADDRESSES[0]}:2\r\n\n{ADDRESSES[1]} slots=1  # the small one")
    environment = os.environ | {
        "PATH": PATH,
        "MPIEXEC_FLAGS": f"-launcher ssh -launcher-exec {ssh.absolute()} -iface wire",
        "UCX_TLS": "tcp,self",
        "UCX_NET_DEVICES": "wire",
    }
    program = ["ip", "netns", "exec", namespaces[0], HOSTS_SCRIPT, hosts]
    done = run_process("run", write("c.yaml", DISPATCH), "--out", "two", program=program, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    assert summary_of("two")["ranks"] == 3
    dadmm("run", "c.yaml", "--out", "one", "--ranks", 1)
    assert solution_bits("two") == solution_bits("one")
    sent = ["ip", "netns", "exec", namespaces[1], "cat", "/sys/class/net/wire/statistics/tx_packets"]
    assert int(subprocess.check_output(sent)) > summary_of("two")["iterations"]


def test_a_bad_host_file_is_refused_with_its_line():
    hosts = write("hosts", "localhost\nlocalhost four\n")
    done = run_process(hosts, "run", "c.yaml", program=[HOSTS_SCRIPT], env=os.environ | {"PATH": PATH})
    assert "hosts, line 2" in the_error(done, 2)
