"""Parts of the page that show one strategy at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from simengine.report import markup
from simengine.report.overview import MOST_STRATEGIES
from simengine.report.reading import Study


@dataclass(frozen=True)
class Views:
    """Packed views by their key, the control that picks their strategy, and a word on those left out."""

    packed: dict[str, str]
    select: str
    note: str


def by_strategy(study: Study, views_of: Callable[[str], Mapping[str, str]], most_bytes: int) -> Views:
    """Of as many strategies as fit. `views_of` gives a label's views, by how their keys end."""
    views: dict[str, str] = {}
    labels: list[str] = []
    for label in study.results.labels[:MOST_STRATEGIES]:
        own = {f"{len(labels)}{ending}": view for ending, view in views_of(label).items()}
        if labels and sum(map(len, (views | own).values())) > most_bytes:
            break
        views |= own
        labels.append(label)
    count = len(study.results.labels)
    note = f"To save space, only the first {len(labels)} of {count} strategies are here."
    return Views(views, strategy_select(study, labels), note if len(labels) < count else "")


def strategy_select(study: Study, labels: list[str]) -> str:
    return markup.select("strategy", labels, labels.index(featured(study, labels)))


def featured(study: Study, labels: list[str]) -> str:
    """The method of Liu et al. 2021, or else the cheapest that could be used in earnest."""
    rows, recorded = study.summary.loc[labels], [study.recorded(label) for label in labels]
    joins = ["oedp.group" in columns for columns in recorded]
    reacts = [
        join and any(name.startswith("ras.") for name in own)
        for join, own in zip(joins, recorded, strict=True)
    ]
    rows = rows.assign(joins=joins, reacts=reacts)
    order = {"clairvoyant": True, "failed": True, "reacts": False, "joins": False, "mean": True}
    return str(rows.sort_values(list(order), ascending=list(order.values()), kind="stable").index[0])
