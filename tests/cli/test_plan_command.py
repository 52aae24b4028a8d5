"""A plan's prices, and its model as a file, which HiGHS reads back."""

import json
from pathlib import Path

import highspy
import pytest
from pytest import approx

from tests.model.solve.test_other_solvers import OTHER
from tests.study import shop

each_format = pytest.mark.parametrize("file", ["model.lp", "model.MPS"])
EXTENDED = """
from simengine import Strategy, optimize

def extend(model):
    model.require(model["battery.level"][1] <= 1)
    model.pay(7)

class Careful(Strategy):
    def plan(self, view):
        return optimize(view, extend=extend)
"""


def written(cli, file, *arguments):
    """The plan's objective, and a solver that has solved the file."""
    status, out, err = cli("plan", *arguments, "--write", file, "--json")
    assert status == 0, err
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(Path(file).rename(file.lower()))) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return json.loads(out)["info"]["objective"], highs


def test_an_objective_that_covers_more_than_the_table_is_explained(cli):
    keys = ("time.length=3d", "series.demand.forecast=2", "market.grid.buy_price=10")
    long = ("plan", "shop.toml", *(f"--set={key}" for key in keys))
    assert "horizon of 48h. The table shows its first 24h." in " ".join(cli(*long)[1].split())
    for spec in ("perfect", "deterministic(look_ahead=None)"):
        assert "objective: " in (out := cli(*long, "-s", spec)[1]) and "horizon" not in out


def test_prices_are_shown_on_request(cli):
    assert json.loads(cli("plan", "shop.toml", "--prices", "--json")[1])["prices"] == {
        "power": approx([10, 20, 30, 40])
    }
    assert "Marginal prices, in USD/MWh" in cli("plan", "shop.toml", "--prices")[1]
    assert "prices" not in cli("plan", "shop.toml")[1]
    status, _, err = cli("plan", "shop.toml", "--prices", "-s", "oedp")
    assert (status, "'oedp' has no marginal prices" in err) == (2, True)


@each_format
def test_the_file_has_the_optimum_and_names_for_columns_and_rows(cli, file):
    objective, highs = written(cli, file, "shop.toml")
    assert (objective, highs.getObjectiveValue()) == approx((260, 260))
    lp, solution = highs.getLp(), highs.getSolution()
    assert solution.col_value[lp.col_names_.index("battery.level(1)")] == approx(2)
    assert abs(lp.row_upper_[lp.row_names_.index("power.balance(2)")]) == 3
    assert "battery.level(before)" in lp.col_names_


@each_format
@pytest.mark.parametrize(
    "arguments",
    [
        "pilot-winter --set gap=1e-9",
        "winter-community -s perfect",
        # Without binaries, the meter and the battery would run both ways.
        "shop.toml --set market.grid.sell_price=35 --set market.grid.export_max=3",
        "shop.toml --set market.grid.buy_price=-5 --set market.grid.import_max=9 "
        "--set bus.power.spill_price=9 "
        "--set storage.battery.charge_efficiency=0.1 --set storage.battery.initial=2",
        # A penalty that is on no ledger.
        "shop.toml --set storage.battery.min_level=2 --set market.grid.import_max=0.5",
    ],
)
def test_the_optimum_of_the_file_is_the_objective(cli, file, arguments):
    objective, highs = written(cli, file, *arguments.split())
    assert highs.getObjectiveValue() == approx(objective, rel=1e-7)


@each_format
def test_what_extend_adds_is_in_the_file(cli, file):
    Path("careful.py").write_text(EXTENDED)
    _, highs = written(cli, file, "shop.toml", "-s", "careful.py:Careful")
    assert highs.getObjectiveValue() == approx(300 - 30 + 7)
    assert "extend.rule(1)" in highs.getLp().row_names_


@each_format
def test_any_device_name_can_be_read_back(cli, file):
    units = "".join(
        f'[converter."{name}"]\noutputs = {{ power = 1 }}\ncapacity = 0.1\n'
        for name in ("a-b", "a_b", "inflow", "e1")
    )
    shop.write(Path(), shop.TOML + units)
    _, highs = written(cli, file, "shop.toml")
    # The battery and the grid give all but 0.4 in each step.
    assert highs.getObjectiveValue() == approx(260 - 0.4 * 100)
    assert {"a_b.output(0)", "a_b.output(0)_2", "_inflow.output(0)"} <= set(highs.getLp().col_names_)


def test_nothing_is_overwritten_unasked_and_an_input_never(cli):
    Path("old.lp").write_text("mine")
    Path("link.lp").symlink_to("shop.toml")
    Path("folder.lp").mkdir()
    for arguments, cause in [
        ("old.lp", "overwrite it with --force"),
        ("link.lp --force", "inputs are never overwritten"),
        ("own.py --force -s own.py:Shift", "inputs are never overwritten"),
        ("folder.lp --force", "is a folder"),
        ("model.txt", "end the name with .lp or .mps"),
        ("old.lp/model.lp", "cannot be written"),
        ("old.lp --force -s stochastic(2)", "is not the optimum of one model"),
    ]:
        status, _, err = cli("plan", "shop.toml", "--write", *arguments.split())
        assert (status, cause in " ".join(err.split())) == (2, True), err
    assert (Path("old.lp").read_text(), Path("shop.toml").read_text()) == ("mine", shop.TOML)
    assert cli("plan", "shop.toml", "--write", "old.lp", "--force")[0] == 0
    assert "power.balance(0)" in Path("old.lp").read_text()


def test_another_solver_leaves_standard_output_to_the_results(cli):
    status, out, err = cli("plan", "shop.toml", "-s", f"deterministic(solver={OTHER!r})", "--json")
    assert (status, json.loads(out)["info"]["objective"], err) == (0, approx(260), "")
