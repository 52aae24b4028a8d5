"""The charts that can be had apart from the page. They leave out no bus, device or step."""

from collections.abc import Iterator

from simengine.errors import InputError, unknown
from simengine.report import long_run, overview, sweep
from simengine.report.bills import Bills
from simengine.report.chosen_days import DAYS, ChosenDays
from simengine.report.day import Day
from simengine.report.reading import Study
from simengine.report.style import Chart


def of_study(study: Study, distributions: bool = True) -> Iterator[Chart]:
    yield from sweep.charts(study).values()
    yield from overview.distributions(study).values() if distributions else ()
    yield from (overview.ledgers(study, overview.ledger_lines(study)) | overview.amounts(study)).values()
    bills = Bills(study)
    yield from bills.compared()
    yield from bills.billed()
    yield from long_run.saving(study)
    yield from long_run.durations(study)


def of_strategy(study: Study, label: str) -> Iterator[Chart]:
    yield from Bills(study).by_line(label)
    yield from long_run.maps(study, label, most=None)


def check_day(study: Study, day: str | int) -> None:
    if not isinstance(day, str):
        study.reader.check_kept(day)
    elif day not in DAYS:
        raise InputError(unknown("day", day, DAYS), "day")


def of_day(study: Study, label: str, day: str | int) -> Iterator[Chart]:
    check_day(study, day)
    study.reader.check_kept(0)
    span = ChosenDays(study).span(label, day) if isinstance(day, str) else study.whole_run(day)
    for charts in Day(study, label, span, most=None).topics().values():
        yield from charts()
