"""A real scheduler and worker processes on loopback, which share no folder with the study."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from simengine import InputError, RunError, Strategy, load_scenario, simulate, sweep
from simengine.cli import app
from simengine.study.execution import cluster, remote
from tests.devices.kinds import EXAMPLE
from tests.study import shop
from tests.study.execution.test_side_by_side import days_when_two_meet

distributed = pytest.importorskip("distributed")

OWN = """
import os
from simengine import Strategy
from own_sizes import CHARGE

class Own(Strategy):
    def __init__(self, fatal=""):
        self.fatal = fatal

    def act(self, view):
        if self.fatal and view.run == 9 and not os.path.exists(self.fatal):
            open(self.fatal, "w").close()
            os.kill(os.getpid(), 9)
        return {"battery": -CHARGE if view.step < 2 else CHARGE}
"""


@pytest.fixture
def empty():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    options["scheduler_kwargs"]["dashboard_address"] = "127.0.0.1:0"
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **options) as scheduler:
        yield scheduler


@pytest.fixture
def hire(empty, tmp_path_factory):
    """Starts a worker with two threads in a folder of its own."""
    workers = []

    def start(*files):
        folder = tmp_path_factory.mktemp("worker")
        for name, text in files:
            (folder / name).write_text(text)
        command = [sys.executable, "-m", "distributed.cli.dask_worker", empty.scheduler_address]
        flags = ["--host=127.0.0.1", "--nthreads=2", "--no-nanny", "--no-dashboard"]
        flags += ["--dashboard-address=127.0.0.1:0", f"--local-directory={folder}"]
        workers.append(subprocess.Popen(command + flags, cwd=folder, stderr=subprocess.DEVNULL))
        return workers[-1]

    yield start
    for worker in workers:
        worker.kill()
        worker.wait()


@pytest.fixture
def client(empty):
    with distributed.Client(empty, set_as_default=False) as made:
        yield made


@pytest.mark.skipif(os.name != "posix", reason="kills with a signal")
def test_a_cluster_gives_the_same_bits_without_the_user_s_files_and_despite_a_death(
    tmp_path, hire, client, monkeypatch
):
    workers = [hire(), hire()]
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "own_sizes.py").write_text("CHARGE = 0.5")
    (tmp_path / "demand.csv").write_text("demand\n1\n2\n3\n4\n")
    text = shop.TOML.replace("[1, 2, 3, 4]", '{ file = "demand.csv", column = "demand" }')
    system = load_scenario(shop.write(tmp_path, text), shop.UNCERTAIN)
    monkeypatch.chdir(tmp_path)
    here = simulate(system, {"mpc": "mpc", "own": "own.py:Own"}, runs=24, workers=1)
    (tmp_path / "demand.csv").unlink()
    client.wait_for_workers(2, timeout=60)

    specs = {"mpc": "mpc", "own": f"own.py:Own(fatal={str(tmp_path / 'died')!r})"}
    there = simulate(system, specs, runs=24, batch_size=2, cluster=client)
    assert [worker.poll() for worker in workers].count(-9) == 1
    for label in here.labels:
        assert here.totals(label).equals(there.totals(label))
        assert here.trajectory(label, 9).equals(there.trajectory(label, 9))
    assert np.isfinite(there.costs()).all(axis=None)

    # The strategies of one run play at once, and tell how far they are.
    monkeypatch.setattr("simengine.study.progress.SHOW_SECONDS", -1)
    assert days_when_two_meet(tmp_path, cluster=client)[-1] == 6

    # A kind of device travels with the study too.
    home, options = EXAMPLE / "home.toml", {"runs": 3, "allow_code": True}
    costs = simulate(home, "mpc", cluster=client, **options).costs()
    assert costs.equals(simulate(home, "mpc", workers=1, **options).costs())
    assert costs.notna().all(axis=None)

    # By address, from the command line; and the caller's client is still good.
    shop.write(tmp_path)
    command = ["run", "shop.toml", "-s", "own.py:Own", "--runs=3", "--json"]
    done = CliRunner().invoke(app, [*command, "--cluster", client.scheduler.address], catch_exceptions=False)
    assert json.loads(done.stdout)["runs"] == 3
    grid = {"vary": {"storage.battery.capacity": [1, 2]}, "overrides": shop.UNCERTAIN, "runs": 4}
    swept = sweep("shop.toml", "mpc", cluster=client, **grid)
    assert swept.costs().equals(sweep("shop.toml", "mpc", workers=1, **grid).costs())

    other = remote.installed() | {"simengine": "0.0.1"}
    with monkeypatch.context() as patch:
        patch.setattr(remote, "installed", lambda: other)
        with pytest.raises(InputError, match=r"has simengine 0\.\d.*, not 0\.0\.1; install"):
            simulate(system, "hold", cluster=client)

    class Fatal(Strategy):
        def act(self, view):
            os._exit(1)

    monkeypatch.setattr(cluster, "COUNT_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "NO_WORKERS_SECONDS", 0.3)
    with pytest.raises(RunError, match="lost all its workers"):
        simulate(system, Fatal(), runs=1, cluster=client)


def test_a_worker_without_simengine_is_named(tmp_path, hire, client):
    hire(("simengine.py", "raise ImportError('No module named simengine')"))
    client.wait_for_workers(1, timeout=60)
    with pytest.raises(InputError, match=r"worker tcp://127\.0\.0\.1:\d+ lacks simengine"):
        simulate(shop.load(tmp_path), "hold", cluster=client)


def test_a_scheduler_without_workers_or_gone_is_refused(tmp_path, empty, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    system, address = shop.load(tmp_path), empty.scheduler_address
    with pytest.raises(InputError, match="has no workers; start some with `dask worker tcp"):
        simulate(system, "hold", cluster=address)
    empty.close()
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        simulate(system, "hold", cluster=address)


@pytest.mark.parametrize("given", ["", 8786, True])
def test_what_is_no_cluster_is_refused(tmp_path, given):
    with pytest.raises(InputError, match="give a Dask Client or"):
        simulate(shop.load(tmp_path), "hold", cluster=given)


def test_without_dask_the_message_has_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install distributed"):
        simulate(shop.load(tmp_path), "hold", cluster="anything")
