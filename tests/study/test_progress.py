"""Days and the time left, from made-up reports of strategies whose pace is known."""

import pytest

from simengine.cli.progress_bar import progress_bar
from simengine.study.batch import Batch, BatchResult, Headway, Study, Variant
from simengine.study.points import lay_out
from simengine.study.progress import Progress, Status
from simengine.study.study_options import StudyOptions
from tests.study import shop

DAYS = {"time.length": "128d", "series.demand.forecast": 2, "market.grid.buy_price": 10}


class Watched:
    def __init__(self, folder, names, vary=None, runs=1, cores=1):
        layout = lay_out(shop.load(folder, DAYS), dict.fromkeys(names, "hold"), vary or {}, StudyOptions())
        variants = [Variant(each, layout.strategies_of(n)) for n, each in enumerate(layout.scenarios)]
        self.study, self.cores = Study(variants, 0, runs, runs), cores
        self.progress = Progress(self.study, layout.grid, None, lambda status: None)

    def play(self, strategy, days, seconds_a_day, start_up=0):
        for day in range(1, days + 1):
            self.progress.moved(
                Headway(strategy, 0, 1, day / 128, start_up + day * seconds_a_day), self.cores
            )
        return self.progress.status()

    def finish(self, strategy, seconds, runs=range(1)):
        label = self.study.labels[strategy]
        self.progress.finished(BatchResult(Batch(runs, (label,)), [], {label: seconds}))
        return self.progress.status()


def test_a_quick_strategy_says_nothing_of_a_slow_one(tmp_path):
    study = Watched(tmp_path, ["quick", "slow"])
    assert study.play(0, 28, 0.5) == Status(28, 256, 2, 50, all_timed=False)
    assert study.finish(0, 64) == Status(128, 256, 2, 0, all_timed=False)
    assert study.play(1, 8, 50) == Status(136, 256, 2, 6000, all_timed=True)
    # A worker's last word may come after its batch.
    assert study.play(0, 100, 0.5) == Status(136, 256, 2, 6000, all_timed=True)


def test_a_solve_at_the_start_counts_only_for_the_points_that_have_not_begun(tmp_path):
    study = Watched(tmp_path, ["perfect"], {"storage.battery.capacity": [1, 2]})
    assert not study.play(0, 1, 0.5, start_up=1000).all_timed
    assert study.play(0, 28, 0.5, start_up=1000) == Status(28, 256, 2, 50 + 1064, all_timed=True)


def test_three_runs_on_two_workers_take_as_long_as_two(tmp_path):
    study = Watched(tmp_path, ["a"], {"storage.battery.capacity": [1, 2, 3]}, cores=2)
    study.play(0, 28, 1)
    assert study.play(1, 28, 1).seconds == 100 + 128
    # A lost worker's days are played again, and the count does not fall.
    assert study.play(1, 10, 1).days == 56


def test_the_lone_first_of_many_runs_sets_no_pace(tmp_path):
    study = Watched(tmp_path, ["a"], runs=1001)
    assert not study.finish(0, 5).all_timed
    assert study.finish(0, 10, range(1, 101)) == Status(101 * 128, 1001 * 128, 1, 90, all_timed=True)


@pytest.mark.parametrize(
    ("may_end_early", "first", "second"), [(False, ", at least 0:01:05 left", "about"), (True, "", "at most")]
)
def test_a_log_gets_a_line_at_each_fifth(capsys, monkeypatch, may_end_early, first, second):
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    with progress_bar(may_end_early) as show:
        for days, seconds in ((0, 0), (200, 70), (216, 65), (300, 60), (500, 3700), (1077, 0)):
            show(Status(days, 1077, 3, seconds, all_timed=days > 400))
    assert capsys.readouterr().err.splitlines() == [
        f"Simulated 216 of 1,077 days (359 for each of 3 strategies){first}",
        f"Simulated 500 of 1,077 days, {second} 1:01:40 left",
        "Simulated 1,077 of 1,077 days",
    ]
