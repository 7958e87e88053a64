"""What `jax.distributed.initialize` must be told under a launcher whose variables it does not know, or misreads.

JAX itself knows srun and Open MPI 4. The other launchers tell each process its rank, but not where the first one runs.

The first process runs the **coordinator**, at which all meet. It listens on all network interfaces, unless
JAX_COORDINATOR_BIND_ADDRESS names one. If one of those other launchers starts all processes on one node, it listens
only on loopback, at JAX_COORDINATOR_PORT or else at a port that depends on the job.

Under Intel MPI, JAX takes HYDRA_BSTRAP_PROXY_ID for a network proxy, and gives a harmless warning.
"""

import importlib.util
import os
import zlib
from typing import Any, NamedTuple

import psutil

_PORTS = range(61440, 65536)
"""The ports that JAX chooses from. Linux gives none of them to outgoing connections."""
_JOB_VARIABLES = ("PMIX_NAMESPACE", "I_MPI_HYDRA_UUID", "PALS_APID", "SLURM_JOB_ID", "PBS_JOBID")


class Launcher(NamedTuple):
    """The names of the variables that a launcher sets. A size is a number of processes; local means on one node."""

    rank: str
    size: str
    local_rank: str
    local_size: str
    passing_on: str = "export JAX_COORDINATOR_ADDRESS={}"
    """How a user gives all processes the coordinator's address."""


_OPEN_MPI = Launcher(
    "OMPI_COMM_WORLD_RANK",
    "OMPI_COMM_WORLD_SIZE",
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "mpirun -x JAX_COORDINATOR_ADDRESS={}",
)
_HYDRA = Launcher(
    "PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID", "MPI_LOCALNRANKS", "mpiexec -genv JAX_COORDINATOR_ADDRESS {}"
)
"""The mpiexec of MPICH, and of Intel MPI."""
_MVAPICH = Launcher(
    "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_LOCAL_RANK", "MV2_COMM_WORLD_LOCAL_SIZE"
)
_OTHER_PMI = Launcher("PMI_RANK", "PMI_SIZE", "PMI_LOCAL_RANK", "PMI_LOCAL_SIZE")
_PALS = Launcher("PALS_RANKID", "PMI_SIZE", "PALS_LOCAL_RANKID", "PALS_LOCAL_SIZE")
"""The mpiexec of HPE Cray systems."""


def arguments() -> dict[str, Any]:
    """Return the arguments for `jax.distributed.initialize` in this process."""
    launcher = _launcher()
    given: dict[str, Any] = {}
    if launcher is not None and not _jax_finds_the_ranks(launcher):
        given = _ranks_and_coordinator(launcher)
    local_rank = _number(launcher.local_rank if launcher else "SLURM_LOCALID")
    if local_rank is not None and not os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        # CUDA numbers the cards that a task sees from 0, and with --gpus-per-task it sees only its own.
        cards = os.environ.get("CUDA_VISIBLE_DEVICES")
        given["local_device_ids"] = [local_rank % len(cards.split(",")) if cards else local_rank]
    return given


def _launcher() -> Launcher | None:
    """Return the MPI launcher that started this process, or None if srun did, or none that is known."""
    # These come first: within a SLURM job their ranks inherit the variables of a daemon that srun started.
    for launcher in (_OPEN_MPI, _HYDRA, _MVAPICH):
        if launcher.local_rank in os.environ:
            return launcher
    if "SLURM_STEP_NODELIST" in os.environ:  # srun may set PMI_RANK too.
        return None
    for launcher in (_OPEN_MPI, _OTHER_PMI, _PALS):
        if launcher.rank in os.environ:
            return launcher
    return None


def _jax_finds_the_ranks(launcher: Launcher) -> bool:
    if launcher is _OPEN_MPI:
        return "OMPI_MCA_orte_hnp_uri" in os.environ  # Only up to version 4.
    # Where srun has started one daemon for each process, the daemons' ranks are as good as the processes'.
    in_slurm_step = "SLURM_STEP_NODELIST" in os.environ
    alone_on_node = _number(launcher.local_size) == 1
    return in_slurm_step and alone_on_node and _number("SLURM_NTASKS") == _number(launcher.size)


def _ranks_and_coordinator(launcher: Launcher) -> dict[str, Any]:
    """Return the arguments that tell a process its rank, and how to reach the first process, which coordinates."""
    rank = _number(launcher.rank)
    count = _number(launcher.size)
    knows_ranks = rank is not None and count is not None
    ranks = {"num_processes": count, "process_id": rank}
    if knows_ranks and os.environ.get("JAX_COORDINATOR_ADDRESS"):
        return ranks
    all_on_one_node = count in (1, _number(launcher.local_size))
    if knows_ranks and all_on_one_node:
        address = f"127.0.0.1:{os.environ.get('JAX_COORDINATOR_PORT') or _port_of_this_job()}"
        bound = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", address)
        return {**ranks, "coordinator_address": address, "coordinator_bind_address": bound}
    if importlib.util.find_spec("mpi4py"):
        return {"cluster_detection_method": "mpi4py"}
    if not knows_ranks:
        raise ValueError(
            f"distributed=True: this launcher does not set both {launcher.rank} and {launcher.size}; "
            "install mpi4py, which can ask MPI for them"
        )
    example = launcher.passing_on.format(f"node1:{_PORTS[0]}")
    raise ValueError(
        "distributed=True: this launcher does not say which node has the first process; "
        f"name it and a free port, as in {example}, or install mpi4py"
    )


def _port_of_this_job() -> int:
    """Return a port that all processes of a job on one node agree on, and that another job is unlikely to take."""
    marks = [os.environ.get(name, "") for name in _JOB_VARIABLES]
    # MPICH gives a job no name, but all its processes on a node descend from one daemon.
    marks.append(str(_hydra_daemon()))
    return _PORTS[zlib.crc32(os.fsencode(" ".join(marks))) % len(_PORTS)]


def _hydra_daemon() -> int | None:
    """Return the process id of the Hydra daemon that this process descends from, if there is one."""
    try:
        ancestors = psutil.Process().parents()
        return next((ancestor.pid for ancestor in ancestors if "pmi_proxy" in ancestor.name()), None)
    except psutil.Error:
        return None


def _number(variable: str) -> int | None:
    """Return the whole number in an environment variable, if it holds one."""
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None
