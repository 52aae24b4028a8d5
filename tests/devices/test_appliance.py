"""The example package, used from outside as its guide says."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simengine import (
    InputError,
    Strategy,
    audit_results,
    load_results,
    load_scenario,
    replay,
    simulate,
    sweep,
)
from simengine.testing import check_device
from tests.devices.kinds import EXAMPLE

SITE = """
format = 1
power_unit = "kW"
[kinds]
appliance = "appliance.py:Appliance"
[time]
step = "3h"
length = "48h"
[forecast]
every = "3h"
horizon = "24h"
[bus.power]
carrier = "electricity"
[market.grid]
bus = "power"
buy_price = [1, 9, 5, 4, 2, 7, 8, 1, 1, 3, 2, 9, 9, 9, 9, 1]
[appliance.washer]
bus = "power"
profile = [1, 2]
earliest = "3h"
latest = "21h"
waiting_price = 0.5
"""
PRICES = np.reshape(tomllib.loads(SITE)["market"]["grid"]["buy_price"], (2, 8))
# By day, and by the step of the start from 1 to 5: the energy, and the waiting.
COSTS = 3 * (PRICES[:, 1:6] + 2 * PRICES[:, 2:7]) + 1.5 * np.arange(5)


@pytest.fixture
def site(tmp_path):
    shutil.copy(EXAMPLE / "appliance.py", tmp_path)
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


class Never(Strategy):
    def act(self, view):
        return {"washer": 0}


def test_the_example_passes_its_own_test():
    check_device(EXAMPLE / "home.toml")


def test_planners_find_the_cheapest_start_and_rules_the_first_or_the_last(site):
    specs = ["perfect", "mpc", "mpc(hold_states=False)", "recommended", "redispatch", "follow"]
    results = simulate(site, {spec: spec for spec in specs} | {"never": Never()}, allow_code=True, workers=1)
    best = COSTS.min(axis=1).sum()
    assert_allclose(results.costs().iloc[0], [*[best] * 5, COSTS[:, 0].sum(), COSTS[:, -1].sum()])
    assert results.totals("never")["cost.waiting"][0] == 2 * 4 * 1.5
    audit = audit_results(results)
    assert (audit.faults, audit.unchecked) == ((), ())


def test_planning_again_remembers_a_job_that_is_under_way(site):
    """Only a plan that knows of the second step's power keeps the battery for it."""
    battery = {"bus": "power", "capacity": 6, "initial": 6, "final": 0, "charge_max": 0, "discharge_max": 2}
    keys = {"storage": {"battery": battery}, "time.length": "24h", "appliance.washer.latest": "9h"}
    keys["market.grid.buy_price"] = [1, 5, 9, 1, 1, 1, 1, 1]
    results = simulate(site, "mpc", overrides=keys, allow_code=True)
    assert_allclose(results.trajectory("mpc")["battery.discharge"], [0, 0, 2, 0, 0, 0, 0, 0], atol=1e-7)
    assert results.costs()["mpc"][0] == pytest.approx(3 * 5)


def test_workers_a_sweep_and_groups_take_the_kind(site):
    site.write_text(SITE + '[appliance.dryer]\nlike = "washer"\nprofile = [3]\n')
    vary = {"appliance.washer.waiting_price": [0.5, 100]}
    results = sweep(site, "mpc", vary=vary, runs=3, workers=2, allow_code=True)
    dryer = (9 * PRICES[:, 1:7] + 1.5 * np.arange(6)).min(axis=1).sum()
    assert_allclose(results.costs() - dryer, [[COSTS.min(axis=1).sum(), COSTS[:, 0].sum()]] * 3)


def test_the_file_of_a_kind_can_be_varied(site):
    code = (EXAMPLE / "appliance.py").read_text().replace("default=1", "default=0")
    site.with_name("late.py").write_text(code)
    vary = {"kinds.appliance": ["appliance.py:Appliance", "late.py:Appliance"]}
    costs = sweep(site, "follow", vary=vary, allow_code=True).costs()
    assert_allclose(costs.iloc[0], [COSTS[:, 0].sum(), COSTS[:, -1].sum()])


def test_no_code_runs_unless_it_is_allowed(site):
    out, mark = site.with_name("study.h5"), site.with_name("ran")
    simulate(site, "mpc", out=out, allow_code=True)
    with site.with_name("appliance.py").open("a") as code:
        code.write(f"open({str(mark)!r}, 'w').close()\n")
    with pytest.raises(InputError, match=r"kinds\.appliance: names the Python file appliance\.py"):
        load_scenario(site)
    assert load_results(out).trajectory("mpc")["washer.power"].sum() == 6
    assert audit_results(out).unchecked == ("washer",)
    with pytest.raises(InputError, match=r"cannot simulate appliance\.washer.*--allow-code"):
        replay(out)
    assert not mark.exists()
    moved = shutil.move(site.parent, f"{site.parent}-moved")
    site.parent.mkdir()
    assert audit_results(f"{moved}/study.h5", allow_code=True).unchecked == ()
    assert replay(f"{moved}/study.h5", allow_code=True).matches
    again = simulate(load_results(f"{moved}/study.h5", allow_code=True).scenario, "follow")
    assert_allclose(again.costs(), COSTS[:, 0].sum())
    assert mark.exists()


def test_resume_goes_on_unless_the_kind_has_changed(site):
    options = {"out": site.with_name("study.h5"), "allow_code": True, "workers": 1}
    simulate(site, "follow", runs=2, **options)
    assert_allclose(simulate(site, "follow", runs=4, resume=True, **options).costs(), COSTS[:, 0].sum())
    code = site.with_name("appliance.py")
    with pytest.raises(InputError, match="input"):
        simulate(site, "follow", **options | {"out": code, "force": True})
    code.write_text(code.read_text().replace("> 0.5", "> 1.5"))
    with pytest.raises(InputError, match=r"the text of appliance\.py in kind 'appliance' has changed"):
        simulate(site, "follow", runs=6, resume=True, **options)


def test_as_a_package_it_needs_no_flag_and_its_studies_open_without_it(site, tmp_path):
    # What pip would install.
    packages = tmp_path / "site-packages"
    about = packages / "appliance_example-1.0.dist-info"
    about.mkdir(parents=True)
    shutil.move(tmp_path / "appliance.py", packages)
    points = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    lines = [
        f"[{group}]\n{name} = {value}" for group, table in points.items() for name, value in table.items()
    ]
    (about / "entry_points.txt").write_text("\n".join(lines))
    (about / "METADATA").write_text("Name: appliance-example\nVersion: 1.0\n")
    (about / "RECORD").write_text("appliance.py,,\nphysics.py,,\n")
    (packages / "physics.py").write_text("")
    site.write_text(SITE.replace('[kinds]\nappliance = "appliance.py:Appliance"\n', ""))

    def command(*words):
        installed = os.environ | {"PYTHONPATH": str(packages)}
        start = [sys.executable, "-m", "simengine"]
        return subprocess.run([*start, *words], cwd=tmp_path, env=installed, capture_output=True, check=True)

    command("run", "site.toml", "-s", "mpc", "--runs", "2", "--workers", "2", "--out", "study.h5")
    audit = json.loads(command("audit", "study.h5", "--json").stdout)
    assert (audit["ok"], audit["unchecked"]) == (True, [])
    assert_allclose(load_results(tmp_path / "study.h5").costs(), COSTS.min(axis=1).sum())
    assert audit_results(tmp_path / "study.h5").unchecked == ("washer",)
    (packages / "physics.py").write_text("G = 9.81")
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        command("run", "site.toml", "-s", "mpc", "--runs", "3", "--out", "study.h5", "--resume")
    assert b"the text of physics.py in kind 'appliance' has changed" in refusal.value.stderr


def test_a_file_that_removes_the_kind_runs_no_code(site):
    site.with_name("plain.toml").write_text(
        'format = 1\nextend = "site.toml"\nremove = ["kinds", "appliance"]'
    )
    assert not load_scenario(site.with_name("plain.toml")).kinds
