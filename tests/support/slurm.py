"""A real one-node SLURM cluster on loopback, with its own ports, key and state."""

import getpass
import os
import re
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.launch import ROOT, environment, kill, start_command
from tests.support.tools import PATH, require
from tests.support.waiting import wait_until

CONFIGURATION = """\
ClusterName=pwg
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
# A requeued job waits for its credential to expire.
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
TmpFS={folder}
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0,bf_interval=1
MailProg=/bin/true
KillWait=5
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=closed Nodes={host} Default=YES State=INACTIVE
PartitionName=work Nodes={host}
"""

# The default partition takes no jobs, so a job that runs has been given the site's settings.
SITE = """\
source {defaults}
PARTITION=work
PYTHON={python}
load_modules() {{ echo "modules loaded"; }}
"""

ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"}


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        # SLURM's commands must reach this cluster, even if the tests run in a job of another.
        inherited = [name for name in os.environ if name.startswith(("SLURM", "SBATCH", "SRUN"))]
        self.variables = dict.fromkeys(inherited) | {
            "PATH": PATH,
            "SLURM_CONF": folder / "slurm.conf",
        }

    def command(self, *args, cwd=None, env=None):
        variables = environment(self.variables | (env or {}))
        done = subprocess.run(
            list(map(str, args)), cwd=cwd, env=variables, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def submit(self, script, *args, cwd, site=""):
        """Call a script of slurm/, with lines added to the site's settings. The new jobs' ids."""
        settings = cwd / "site.sh"
        defaults, python = shlex.quote(str(ROOT / "slurm/site.sh")), shlex.quote(sys.executable)
        settings.write_text(SITE.format(defaults=defaults, python=python) + site)
        script = ROOT / "slurm" / script
        return self.command(script, *args, cwd=cwd, env={"PWG_SITE": settings}).split()

    def job(self, number):
        """What scontrol knows of a job."""
        return dict(re.findall(r"(\w+)=(\S*)", self.command("scontrol", "show", "job", number)))

    def wait(self, number, timeout=150):
        wait_until(lambda: self.job(number)["JobState"] in ENDED, timeout, pause=0.3)
        return self.job(number)


@contextmanager
def private_cluster():
    require("munged", "slurmctld", "slurmd", "sbatch")
    with ExitStack() as stack:
        # A short path, since it holds sockets.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        cluster = Cluster(folder)
        _configure(folder)
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def start(*command):
            daemon = start_command(command, env=cluster.variables, stdout=log, stderr=log)
            stack.callback(_stop, daemon)

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        try:
            start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
            wait_until((folder / "munge.socket").exists, 20)
            start("slurmctld", "-D", "-c")
            time.sleep(0.3)  # slurmd pauses for seconds if its first call goes unanswered
            start("slurmd", "-D", "-c")
            wait_until(lambda: cluster.command("sinfo", "-hp", "work", "-o%t") == "idle\n", 40)
        except (TimeoutError, AssertionError) as error:
            error.add_note((folder / "daemons.log").read_text())
            raise
        stack.callback(_cancel_jobs, cluster)
        yield cluster


def _configure(folder):
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        ports = [one.getsockname()[1], two.getsockname()[1]]
    host, user = socket.gethostname().split(".")[0], getpass.getuser()
    text = CONFIGURATION.format(host=host, ports=ports, user=user, folder=folder)
    (folder / "slurm.conf").write_text(text)
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "state").mkdir()
    (folder / "spool").mkdir()


def _cancel_jobs(cluster):
    cluster.command("scancel", "--partition=work")
    wait_until(lambda: not cluster.command("squeue", "--noheader"), 30)


def _stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(10)
    finally:
        kill(daemon)
