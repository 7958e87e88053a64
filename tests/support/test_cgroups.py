"""Limits on memory and CPU time, read from made-up control groups."""

from types import SimpleNamespace

import pytest

from jaxladder.support import cgroups, machine

MEMORY = 10_000
CORES = 64
STEP = "/slurm/job_7/step_0"


def version_2(limit="max", used=0, cached=0, quota="max", high="max"):
    # "file" also counts shared memory, which cannot be dropped.
    stat = f"anon 1\nfile {cached + 90}\nshmem 90\ninactive_file {cached // 4}\nactive_file {cached * 3 // 4}"
    memory = {"memory.max": limit, "memory.high": high, "memory.current": used, "memory.stat": stat}
    return {**memory, "cpu.max": f"{quota} 50000"}


def version_1(limit=2**63 - 4096, used=0, cached=0, quota=-1):
    stat = f"inactive_file 7\ntotal_inactive_file {cached // 4}\ntotal_active_file {cached * 3 // 4}"
    memory = {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used, "memory.stat": stat}
    return {**memory, "cpu.cfs_quota_us": quota, "cpu.cfs_period_us": 50000}


@pytest.fixture
def offered(tmp_path, monkeypatch):
    """Give a function that makes up control groups, and returns the free memory and the cores that they leave.

    The process is in `group`. `folders` has the settings of each group, by its path within the mounted `branch`.
    """
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=MEMORY))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(CORES), raising=False)

    def offered(version, folders, group=STEP, branch="/"):
        if version is version_2:
            member = f"0::{group}\n"
            mounts = {"all groups": "cgroup2 cgroup2 rw,nsdelegate"}
        else:
            member = f"5:cpuset:/\n4:memory:{group}\n3:cpu,cpuacct:{group}\n0::/\n"
            mounts = {name: f"cgroup cgroup rw,{name}" for name in ("cpuset", "memory", "cpu,cpuacct")}
        lines = ["22 1 8:1 / / rw - ext4 /dev/sda1 rw"]
        for name, kind in mounts.items():
            point = str(tmp_path / name).replace(" ", r"\040")
            lines.append(f"30 22 0:26 {branch} {point} rw,nosuid shared:4 - {kind}")
            for folder, settings in folders.items():
                (tmp_path / name / folder).mkdir(parents=True, exist_ok=True)
                for file, text in version(**settings).items():
                    controller = file.partition(".")[0]
                    if version is version_2 or controller in name.split(","):
                        (tmp_path / name / folder / file).write_text(f"{text}\n")
        (tmp_path / "cgroup").write_text(member)
        (tmp_path / "mountinfo").write_text("\n".join(lines))
        return machine.free_memory(), machine.cores()

    return offered


@pytest.mark.parametrize("version", [version_1, version_2])
class TestBothVersions:
    @pytest.mark.parametrize("tightest", ["", "slurm", "slurm/job_7", "slurm/job_7/step_0"])
    def test_the_tightest_ancestor_counts_and_no_sibling(self, offered, version, tightest):
        folders = {
            "": {},
            "slurm/job_7/step_0": {"limit": 4000, "used": 100, "quota": 400_000},
            "slurm/job_8": {"limit": 1, "quota": 1000},
            tightest: {"limit": 5000, "used": 3000, "cached": 400, "quota": 125_000},
        }
        assert offered(version, folders) == (2400, 3)

    @pytest.mark.parametrize(
        ("settings", "expected"),
        [
            ({}, (MEMORY, CORES)),
            ({"limit": 10**6, "quota": 10**7}, (MEMORY, CORES)),
            ({"limit": 500, "used": 600, "quota": 1000}, (0, 1)),
            ({"limit": 500, "used": 300, "cached": 400}, (500, CORES)),
        ],
    )
    def test_limits_stay_between_nothing_and_the_machine(self, offered, version, settings, expected):
        assert offered(version, {"slurm": settings}) == expected

    def test_a_container_that_mounts_only_its_branch(self, offered, version):
        folders = {"": {"limit": 900, "used": 200}, "step_0": {"quota": 100_000}}
        assert offered(version, folders, branch="/slurm/job_7") == (700, 2)

    @pytest.mark.parametrize(("group", "branch"), [("/../elsewhere", "/"), (STEP, "/docker")])
    def test_a_tree_without_this_process_does_not_count(self, offered, version, group, branch):
        assert offered(version, {"": {"limit": 1, "quota": 1000}}, group, branch) == (MEMORY, CORES)


def test_the_limit_that_throttles_counts_too(offered):
    assert offered(version_2, {"slurm": {"limit": 900, "used": 100, "high": 600}}) == (500, CORES)


@pytest.mark.usefixtures("offered")
def test_a_system_without_control_groups():
    assert (machine.free_memory(), machine.cores()) == (MEMORY, CORES)
