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


def test_a_card_that_cannot_be_opened_is_a_refusal_with_the_fix(told, monkeypatch):
    def process_index(_):
        raise RuntimeError("Unable to initialize backend 'cuda'")

    monkeypatch.setattr(jax, "process_index", process_index)
    with pytest.raises(ValueError, match=r"backend 'cuda'.*JAX_LOCAL_DEVICE_IDS=0"):
        told(SLURM_LOCALID="1")
