import json

import pytest

IDLE = ("run", "shop.toml", "-s", "idle=own.py:Idle")


def test_each_run_writes_a_new_file_that_summary_shows_again(cli, tmp_path):
    status, table, progress = cli(*IDLE)
    (file,) = (tmp_path / "runs").iterdir()
    assert status == 0
    assert progress.splitlines()[0] == "Simulated 1 of 1 day"
    assert cli("summary", str(file)) == (0, table, "")
    cli(*IDLE)
    assert len(list((tmp_path / "runs").iterdir())) == 2


def test_json_with_the_default_strategies(cli):
    status, out, _ = cli("run", "shop.toml", "--json")
    rows = json.loads(out)["strategies"]
    assert (status, list(rows)) == (0, ["deterministic+hold", "mpc", "perfect"])
    assert [row["mean"] for row in rows.values()] == pytest.approx([260] * 3)
    assert rows["mpc"]["mean_low"] is None


def test_set_reads_toml_or_bare_text(cli):
    settings = ["market.grid.buy_price=[1, 1, 1, 2]", "time.step=30min", "time.length=2h", "currency=EUR"]
    found = json.loads(cli(*IDLE, "--json", *(f"--set={setting}" for setting in settings))[1])
    assert (found["strategies"]["idle"]["mean"], found["units"]["cost"]) == (7, "EUR")


def test_what_a_strategy_prints_stays_out_of_the_results_in_workers_too(cli):
    _, out, errors = cli("run", "shop.toml", "-s", "own.py:Chatty", "--runs=2", "--workers=2", "--json")
    assert json.loads(out)["runs"] == 2
    assert "hello from run 0" in errors
    assert "hello from run 1" in errors


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("run", "shp.toml"), "did you mean 'shop.toml'?"),
        (("run", "shop.toml", "-s", "mcp"), "did you mean 'mpc'?"),
        (("run", "shop.toml", "-s", "oedp(groups=-1)"), "groups: must be"),
        ((*IDLE, "-s", "idle=hold"), "'idle' is used twice"),
        ((*IDLE, "--set", "time.step"), "write KEY=VALUE"),
        ((*IDLE, "--set", "storage.battery.capacity=nan"), "shop.toml: storage.battery.capacity: must be"),
        ((*IDLE, "--runs", "0"), "runs: must be"),
        ((*IDLE, "--out", "own.py"), "own.py: already exists"),
        ((*IDLE, "--out", "own.py/a.h5"), "cannot be written"),
        ((*IDLE, "--out", ".", "--force"), "is a folder"),
        (("check", "own.py"), "own.py: is not valid TOML"),
        (("check", "shop.toml", "--set", "strategies.mine=hodl"), "strategies.mine"),
        (("plan", "shop.toml", "-s", "hold"), "put a planner first"),
        (("summary", "shop.toml"), "results file"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(cli, tmp_path, arguments, words):
    status, out, errors = cli(*arguments)
    (message,) = errors.splitlines()
    assert (status, out) == (2, "")
    assert words in message
    assert not (tmp_path / "runs").exists()


def test_force_overwrites(cli):
    assert [cli(*IDLE, "--out=a.h5", *more)[0] for more in ([], [], ["--force"])] == [0, 2, 0]


def test_failed_runs_are_counted_and_give_status_1(cli):
    failing = ("-s", "fragile=own.py:Fragile", "-s", "broken=own.py:Broken")
    status, out, errors = cli(*IDLE, *failing, "--runs=3", "--workers=1", "--out=a.h5")
    assert status == 1
    assert "fragile: 2 of 3 runs failed" in out
    assert "broken: 3 of 3 runs failed" in out
    assert errors.count("run 1, step 2, in act: ValueError: [/oops]") == 1
    status, out, _ = cli("summary", "a.h5", "--json")
    assert (status, [row["mean"] for row in json.loads(out)["strategies"].values()]) == (1, [300, 300, None])


def test_a_study_in_which_every_run_fails_still_has_a_table(cli):
    status, out, _ = cli("run", "shop.toml", "-s", "own.py:Broken")
    assert status == 1
    assert "nan" not in out


def test_plan(cli):
    assert json.loads(cli("plan", "shop.toml", "--json")[1])["setpoints"]["battery"] == [-1, -1, 1, 1]
    assert "objective: 260.000 USD" in cli("plan", "shop.toml")[1]
    assert "cvar: 260.000 USD" in cli("plan", "shop.toml", "-s", "stochastic(2)")[1]
    assert cli("plan", "shop.toml", "-s", "own.py:Broken")[0] == 1


def test_check(cli):
    assert "shop is valid" in cli("check", "shop.toml")[1]
    demand = json.loads(cli("check", "shop.toml", "--json")[1])["series"]["demand"]
    assert demand == {"kind": "certain", "min": 1, "mean": 2.5, "max": 4, "read": {}}


def test_list(cli):
    found = json.loads(cli("list", "--json")[1])
    assert {"winter-community", "summer-community"} <= found["scenarios"].keys()
    assert all(found["strategies"].values())
    assert max(map(len, cli("list")[1].splitlines())) <= 80
