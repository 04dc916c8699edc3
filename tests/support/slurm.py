"""A SLURM cluster on loopback, from Debian's packages. All its files are in one temporary folder."""

import getpass
import ipaddress
import os
import re
import shlex
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

PACKAGES = ("munge", "slurm-client", "slurmctld", "slurmd")
SEARCH_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
CONFIG_PLACES = (
    "/etc/slurm/slurm.conf",
    "/etc/slurm-llnl/slurm.conf",
    "/usr/local/etc/slurm.conf",
    "/run/slurm/conf",
)

_CONFIG = """\
ClusterName=chainwright
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
MessageTimeout=4
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge={min_job_age}
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
{nodes}
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=chosen Nodes=ALL State=UP
PartitionName=urgent Nodes=ALL State=UP PriorityTier=9
"""
_NODE = "NodeName={name} NodeHostname={host} NodeAddr=127.0.0.1 Port={port} CPUs={cpus} RealMemory=64000"


class ClusterRefused(Exception):
    pass


def refuse_existing_setup(config_places=CONFIG_PLACES):
    signs = [str(place) for place in config_places if Path(place).exists()]
    signs += [name for name in ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JOB_ID") if name in os.environ]
    names = {process.info["name"] for process in psutil.process_iter(["name"])}
    signs += [f"a running {name}" for name in ("slurmctld", "slurmd") if name in names]
    if signs:
        raise ClusterRefused(f"this machine has a Slurm set-up ({', '.join(signs)}), which is left alone")


def _install_if_missing():
    if all(shutil.which(name, path=SEARCH_PATH) for name in ("munged", "sbatch", "slurmctld", "slurmd")):
        return
    if os.geteuid() != 0 or not shutil.which("apt-get"):
        raise ClusterRefused(f"install Debian's packages {' '.join(PACKAGES)} first")
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    for arguments in (["update"], ["install", "--yes", "--no-install-recommends", *PACKAGES]):
        subprocess.run(["apt-get", "-qq", *arguments], env=environment, check=True)


def _free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


def _job(number, state, time_limit, memory, partition, node, comment):
    *_, days, hours, minutes, _seconds = map(int, ["0", "0", *re.split("[-:]", time_limit)])
    limits = {"minutes": 1440 * days + 60 * hours + minutes, "megabytes": int(memory.removesuffix("M"))}
    return {"id": number, "state": state, "partition": partition, "node": node, "comment": comment, **limits}


class Cluster:
    def __init__(self, folder, min_job_age, nodes, cpus):
        self.folder, self.daemons, self.nodes = folder, [], [f"node{i + 1}" for i in range(nodes)]
        self.controller = ExitStack()
        config = folder / "slurm.conf"
        host = socket.gethostname().partition(".")[0]
        settings = {"host": host, "user": getpass.getuser(), "folder": folder, "min_job_age": min_job_age}
        controller, *ports = _free_ports(1 + nodes)
        lines = [
            _NODE.format(name=name, host=host, port=port, cpus=cpus)
            for name, port in zip(self.nodes, ports, strict=True)
        ]
        config.write_text(_CONFIG.format(**settings, controller_port=controller, nodes="\n".join(lines)))
        # Snakemake's plugin drops SLURM_CONF before it calls srun. A wrapper spares us writing to /etc.
        wrapper = folder / "bin" / "srun"
        wrapper.parent.mkdir()
        wrapper.write_text(
            f'#!/bin/sh\nSLURM_CONF={shlex.quote(str(config))} exec {shutil.which("srun")} "$@"\n'
        )
        wrapper.chmod(0o755)
        self.variables = {"SLURM_CONF": str(config), "PATH": f"{wrapper.parent}{os.pathsep}{SEARCH_PATH}"}

    def ask(self, *command):
        return subprocess.run(command, env=os.environ | self.variables, capture_output=True, text=True).stdout

    def jobs(self, states="all"):
        """In order of submission. A job's comment names its rule or group."""
        listing = self.ask(
            "squeue", "--noheader", "--sort=i", f"--states={states}", "--format=%i|%T|%l|%m|%P|%N|%k"
        )
        return [_job(*line.split("|")) for line in listing.splitlines()]

    def listening_addresses(self):
        sockets = [found for daemon in self.daemons for found in psutil.Process(daemon.pid).net_connections()]
        return {found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN}

    def wait_until(self, condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline or any(daemon.poll() is not None for daemon in self.daemons):
                logs = "".join(path.read_text()[-2000:] for path in self.folder.glob("*.log"))
                raise RuntimeError(f"the test cluster is not working:\n{logs}")
            time.sleep(0.2)

    @contextmanager
    def daemon(self, *command):
        with (self.folder / f"{command[0]}.log").open("a") as log:
            # Ctrl-C must leave the order of stopping to us.
            options = {"stdout": log, "stderr": log, "start_new_session": True}
            self.daemons.append(
                process := subprocess.Popen(command, env=os.environ | self.variables, **options)
            )
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            self.daemons.remove(process)

    def start_controller(self):
        self.controller.enter_context(self.daemon("slurmctld", "-D"))

    @contextmanager
    def controller_stopped(self):
        self.controller.close()
        try:
            yield
        finally:
            self.start_controller()

    def cancel_all(self):
        self.ask("scancel", f"--user={getpass.getuser()}")
        self.wait_until(lambda: not self.jobs("pending,running,completing"))


@contextmanager
def loopback_cluster(min_job_age=600, nodes=1, cpus=16):
    refuse_existing_setup()
    if not ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
        raise ClusterRefused("Slurm listens at this machine's own name, which must be loopback in /etc/hosts")
    _install_if_missing()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="slurm-")))
        cluster = Cluster(folder, min_job_age, nodes, cpus)
        key = folder / "munge.key"
        key.touch(0o600)
        key.write_bytes(os.urandom(128))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        # --force: munged objects to a socket that other users cannot reach, and only this user should.
        munge = ("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        stack.enter_context(cluster.daemon(*munge))
        cluster.wait_until((folder / "munge.socket").exists)
        stack.enter_context(cluster.controller)
        cluster.start_controller()
        for name in cluster.nodes:
            stack.enter_context(cluster.daemon("slurmd", "-D", "-N", name))
        cluster.wait_until(lambda: cluster.ask("sinfo", "--noheader", "--format=%T").strip() == "idle")
        stack.callback(cluster.cancel_all)
        yield cluster
