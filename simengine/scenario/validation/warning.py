"""One warning about a scenario."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScenarioWarning:
    kind: str
    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"
