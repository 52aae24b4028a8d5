"""Playing a schedule that was made elsewhere."""

from pathlib import Path

from simengine import InputError, Plan, Site, Strategy, View, checked, read_columns


class Schedule(Strategy):
    """Reads the set-points from a file with a column for each device or market.

    Args:
        file: The path of that data file. Its values are power, in the scenario's unit.
    """

    batched = True

    def __init__(self, file: Path) -> None:
        # Absolute, as the runs may be played from another working folder.
        self.file: Path = checked("file", Path, file).absolute()

    def check_scenario(self, scenario: Site) -> None:
        columns = read_columns(self.file, scenario.time)
        try:
            scenario.check_setpoints(columns)
        except InputError as error:
            raise InputError(str(error), file=str(self.file)) from None

    def plan(self, view: View) -> Plan | None:
        if view.step:
            return None
        columns = read_columns(self.file, view.scenario.time)
        return Plan({name: values[view.episode] for name, values in columns.items()})
