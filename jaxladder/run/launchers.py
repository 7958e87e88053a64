"""What `jax.distributed.initialize` must be told, where it misreads the variables of srun or mpirun."""

import importlib.util
import os
import zlib
from typing import Any

_PORTS = range(61440, 65536)
"""Those that JAX chooses from. Linux gives none of them to outgoing connections."""


def arguments() -> dict[str, Any]:
    given: dict[str, Any] = {}
    if "OMPI_COMM_WORLD_RANK" in os.environ and "OMPI_MCA_orte_hnp_uri" not in os.environ:
        given = _under_open_mpi_5()
    # Open MPI comes first: within a SLURM job its ranks inherit the variables of the daemon that srun started.
    place = os.environ.get("OMPI_COMM_WORLD_LOCAL_RANK", os.environ.get("SLURM_LOCALID"))
    if place is not None and not os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        # CUDA numbers the cards that a task sees from 0, and with --gpus-per-task it sees only its own.
        cards = os.environ.get("CUDA_VISIBLE_DEVICES")
        given["local_device_ids"] = [int(place) % len(cards.split(",")) if cards else int(place)]
    return given


def _under_open_mpi_5() -> dict[str, Any]:
    """It tells each process its rank, but not where the first one runs."""
    count = int(os.environ["OMPI_COMM_WORLD_SIZE"])
    ranks = {"num_processes": count, "process_id": int(os.environ["OMPI_COMM_WORLD_RANK"])}
    if os.environ.get("JAX_COORDINATOR_ADDRESS"):
        return ranks
    if os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(count):
        job = zlib.crc32(os.fsencode(os.environ.get("PMIX_NAMESPACE", "")))
        address = f"127.0.0.1:{os.environ.get('JAX_COORDINATOR_PORT') or _PORTS[job % len(_PORTS)]}"
        bound = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", address)
        return {**ranks, "coordinator_address": address, "coordinator_bind_address": bound}
    if importlib.util.find_spec("mpi4py"):
        return {"cluster_detection_method": "mpi4py"}
    raise ValueError(
        "distributed=True: Open MPI 5 does not say which node has the first process; name it and a free port, "
        f"as in mpirun -x JAX_COORDINATOR_ADDRESS=node1:{_PORTS[0]}, or install mpi4py"
    )
