"""What JAX is told under made-up srun and mpirun variables. It starts nothing here."""

import importlib.machinery
import os
import sys
from types import SimpleNamespace

import jax
import pytest

from jaxladder.run.hosts import Hosts

OPEN_MPI_5 = {
    "OMPI_COMM_WORLD_SIZE": "4",
    "OMPI_COMM_WORLD_RANK": "3",
    "OMPI_COMM_WORLD_LOCAL_SIZE": "2",
    "OMPI_COMM_WORLD_LOCAL_RANK": "1",
    "PMIX_NAMESPACE": "prterun-node1-4146@1",
}
RANKS = {"num_processes": 4, "process_id": 3, "local_device_ids": [1]}


@pytest.fixture
def told(monkeypatch):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **arguments: calls.append(arguments))
    monkeypatch.setitem(sys.modules, "mpi4py", None)

    def told(**variables):
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", variables)
            Hosts.join(True)
        return calls.pop()

    return told


@pytest.mark.parametrize("task", range(4))
def test_each_task_asks_for_a_card_that_it_sees(told, task):
    def card(**variables):
        return told(SLURM_LOCALID=str(task), **variables)

    for own in ("0", str(task), "GPU-8932f937"):
        assert card(CUDA_VISIBLE_DEVICES=own) == {"local_device_ids": [0]}
    assert card(CUDA_VISIBLE_DEVICES="4,5,6,7") == card() == {"local_device_ids": [task]}
    assert card(CUDA_VISIBLE_DEVICES="0,1", JAX_LOCAL_DEVICE_IDS="0,1") == {}


def test_what_jax_finds_itself_is_left_to_it(told):
    assert told() == {}
    assert told(**OPEN_MPI_5, OMPI_MCA_orte_hnp_uri="4096.0;tcp://127.0.0.1:1") == {"local_device_ids": [1]}


def test_open_mpi_5_on_one_node_stays_on_loopback_with_a_port_for_each_job(told):
    one_node = {**OPEN_MPI_5, "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}
    address = "127.0.0.1:5000"
    chosen = {**RANKS, "coordinator_address": address, "coordinator_bind_address": address}
    assert told(**one_node, JAX_COORDINATOR_PORT="5000") == chosen
    changes = [{}, {"OMPI_COMM_WORLD_RANK": "0"}, {"PMIX_NAMESPACE": "prterun-node1-4147@1"}]
    ours, peers, others = (told(**one_node | each)["coordinator_address"] for each in changes)
    assert ours == peers != others


def test_open_mpi_5_on_several_nodes_needs_an_address_or_mpi4py(told, monkeypatch):
    with pytest.raises(ValueError, match=r"mpirun -x JAX_COORDINATOR_ADDRESS=.*mpi4py"):
        told(**OPEN_MPI_5)
    assert told(**OPEN_MPI_5, JAX_COORDINATOR_ADDRESS="127.0.0.1:5000", SLURM_LOCALID="0") == RANKS
    installed = SimpleNamespace(__spec__=importlib.machinery.ModuleSpec("mpi4py", None))
    monkeypatch.setitem(sys.modules, "mpi4py", installed)
    assert told(**OPEN_MPI_5) == {"cluster_detection_method": "mpi4py", "local_device_ids": [1]}


def under(launcher, rank, count, per_node):
    """Return the variables that a launcher gives one of its processes."""
    return dict(zip(launcher.split(), map(str, (rank, count, rank % per_node, per_node)), strict=True))


def slurm_step(task, tasks):
    step = {"JOB_ID": 7, "STEP_NODELIST": "node[1-2]", "NTASKS": tasks, "PROCID": task, "LOCALID": 0}
    return {f"SLURM_{name}": str(value) for name, value in step.items()}


HYDRA = "PMI_RANK PMI_SIZE MPI_LOCALRANKID MPI_LOCALNRANKS"
CRAY = "PMI_RANK PMI_SIZE PMI_LOCAL_RANK PMI_LOCAL_SIZE"
MVAPICH = "MV2_COMM_WORLD_RANK MV2_COMM_WORLD_SIZE MV2_COMM_WORLD_LOCAL_RANK MV2_COMM_WORLD_LOCAL_SIZE"


@pytest.mark.parametrize("launcher", [HYDRA, CRAY, MVAPICH])
def test_mpich_and_its_relatives(told, launcher):
    on_one_node = [told(**under(launcher, rank, 4, per_node=4)) for rank in range(4)]
    address = on_one_node[0]["coordinator_address"]
    assert address.startswith("127.0.0.1:")
    for rank, given in enumerate(on_one_node):
        ranks = {"num_processes": 4, "process_id": rank, "local_device_ids": [rank]}
        assert given == {**ranks, "coordinator_address": address, "coordinator_bind_address": address}

    on_two_nodes = under(launcher, 3, 4, per_node=2)
    with pytest.raises(ValueError, match=r"JAX_COORDINATOR_ADDRESS.node1.*mpi4py"):
        told(**on_two_nodes)
    assert told(**on_two_nodes, JAX_COORDINATOR_ADDRESS="127.0.0.1:5000") == RANKS


def test_two_jobs_of_mpich_on_one_node_take_different_ports(told, monkeypatch):
    def address(*ancestors):
        parents = [SimpleNamespace(pid=pid, name=lambda name=name: name) for pid, name in ancestors]
        monkeypatch.setattr("psutil.Process.parents", lambda _: parents)
        return told(**under(HYDRA, 0, 2, per_node=2))["coordinator_address"]

    ours = address((100, "hydra_pmi_proxy"))
    assert ours == address((102, "bash"), (100, "hydra_pmi_proxy")) != address((200, "hydra_pmi_proxy"))


def test_within_slurm_the_launcher_that_started_the_process_counts(told):
    address = {"JAX_COORDINATOR_ADDRESS": "127.0.0.1:5000"}
    assert told(**under(HYDRA, 3, 4, per_node=2), **slurm_step(1, 2), **address) == RANKS
    left_to_jax = {"local_device_ids": [0]}
    assert told(**under(HYDRA, 1, 2, per_node=1), **slurm_step(1, 2)) == left_to_jax
    assert told(PMI_RANK="2", PMI_SIZE="4", **slurm_step(2, 4)) == left_to_jax
    assert told(**under(CRAY, 2, 4, per_node=2), **slurm_step(2, 4)) == left_to_jax


def test_a_launcher_that_says_less(told):
    by_hand = told(PMI_RANK="3", PMI_SIZE="4", JAX_COORDINATOR_ADDRESS="127.0.0.1:5000")
    assert by_hand == {"num_processes": 4, "process_id": 3}
    for variables in ({"PALS_RANKID": "1"}, {"PMI_ID": "1", "MPI_LOCALRANKID": "1", **slurm_step(0, 1)}):
        with pytest.raises(ValueError, match="PMI_SIZE; install mpi4py"):
            told(**variables)


def test_a_card_that_cannot_be_opened_is_a_refusal_with_the_fix(told, monkeypatch):
    def process_index(_):
        raise RuntimeError("Unable to initialize backend 'cuda'")

    monkeypatch.setattr(jax, "process_index", process_index)
    with pytest.raises(ValueError, match=r"backend 'cuda'.*JAX_LOCAL_DEVICE_IDS=0"):
        told(SLURM_LOCALID="1")
