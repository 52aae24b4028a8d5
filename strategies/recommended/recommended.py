"""The strategy to run if in doubt: `mpc` that learns from past errors, and decides for many futures."""

from collections.abc import Mapping

import numpy as np

from simengine import Plan, Site, Strategy, View, hedge

from ..optimal import Look, checked_look
from .ensemble import fitting_count, thinned
from .experience import Array, History, similar_origins
from .posterior import hidden_shares, posterior, shocks

# A season: long enough to learn from, and short enough to be like today.
HISTORY_DAYS = 90
FUTURES = {"plan": 12, "revise": 16, "act": 6}
# Fewer similar origins than this say nothing about the spread.
MIN_SIMILAR = 4
# The most set-points, over all steps and futures, in one solve. Large models get fewer futures.
MAX_SETPOINTS = 20_000
# A vehicle is to be full so many standard deviations before it is due to leave. Then 0.6 % leave sooner.
EARLY = 2.5


class Recommended(Strategy):
    """Needs no tuning: corrects forecasts from past errors, and hedges each decision over likely futures.

    Args:
        look_ahead: How far it looks beyond the end of each day, within the episode. With None, each plan ends
            with the released forecast, and aims for the stores' `final` there.
    """

    batched = True

    def __init__(self, look_ahead: Look = "24h") -> None:
        self._look_ahead = checked_look(look_ahead)
        # By a day's first step, as tomorrow may be planned before today is over.
        self._days: dict[int, _Day] = {}

    def check_scenario(self, scenario: Site) -> None:
        scenario.check_planner()

    def plan(self, view: View) -> Plan:
        today = view.step - view.scenario.time.steps_per_day
        self._days = {start: day for start, day in self._days.items() if start >= today}
        self._days[view.step] = _Day(view)
        return self._decide(view, "plan")

    def revise(self, view: View) -> Plan:
        # A revision on request brings no new forecast.
        if not view.step % view.scenario.time.count(view.scenario.forecast.every):
            self._today(view).take_release(view)
        return self._decide(view, "revise")

    def act(self, view: View) -> Plan:
        return self._decide(view, "act")

    def _today(self, view: View) -> "_Day":
        return self._days[view.step - view.step % view.scenario.time.steps_per_day]

    def _decide(self, view: View, hook: str) -> Plan:
        affordable = MAX_SETPOINTS // (view.horizon * len(view.scenario.setpoints))
        count = max(min(FUTURES[hook], affordable) // 2 * 2, 1)
        members = max((series.members for series in view.scenario.series.values()), default=0)
        count = fitting_count(count, members)
        futures, longer = self._today(view).futures(view, hook, count), view.look_ahead(self._look_ahead)
        count = next((values.shape[1] for values in futures.values()), 1)
        safe = {
            name: np.repeat(values[:, None], count, axis=1) for name, values in _leaving_early(longer).items()
        }
        return hedge(longer, futures | safe)


def _leaving_early(view: View) -> dict[str, Array]:
    """The share of each step in which a drawn session can be counted on: (run, step)."""
    shares, hours = {}, view.scenario.time.step_hours
    for device in view.scenario.with_sessions.values():
        if device.spread and device.spread.leave:
            margin, series = EARLY * device.spread.leave.total_seconds() / 3600, device.series
            doubtful = np.maximum(margin - view.forecast[series.staying], 0) / hours
            shares[series.plugged] = np.maximum(view.forecast[series.plugged] - doubtful, 0)
    return shares


def _apart(view: View, name: str) -> Array:
    """How far the members of an ensemble lie from the forecast: (run, member, step)."""
    return np.asarray(view.sample(view.scenario.series[name].members)[name] - view.forecast[name][:, None])


class _Day:
    """What is known of the uncertain series in one day. Steps count from the start of the history."""

    def __init__(self, view: View) -> None:
        site = self._site = view.scenario
        time = site.time
        self._day, self._delay = time.steps_per_day, time.count(site.forecast.measurement_delay)
        self._reach = time.count(site.forecast.horizon)
        as_record = [name for name, series in site.series.items() if series.released_as_record]
        recorded = [name for name in as_record if not site.series[name].members]
        # `hedge` works out the futures of formulas from these.
        uncertain = [
            name for name, s in site.series.items() if s.kind != "certain" and not (s.inputs or s.outages)
        ]
        self._failing = [name for name, series in site.series.items() if series.outages]
        self._synthetic = [name for name in uncertain if name not in as_record]
        self._published = [name for name in uncertain if site.series[name].published]
        # By series, how many steps old its latest value is in `act`.
        late = {name: site.series[name].late_steps for name in uncertain}
        self._ages = {name: max(self._delay, 0 if n is None else n + 1) for name, n in late.items()}
        oldest = max([self._delay, *self._ages.values()])
        # These days cover the longest gate closure and delay together.
        self._recent = 2 + (oldest - self._delay + self._day - 1) // self._day
        # From the first step of this day on.
        self._apart = {name: _apart(view, name) for name in uncertain if site.series[name].members}
        self._start = view.step
        self._days = HISTORY_DAYS if recorded else self._recent + 1
        self._shift = self._days * self._day - view.step
        forecast, actual = view.history(self._days)
        self._forecast = {
            name: np.hstack([forecast[name], view.forecast[name]]) for name in (*recorded, *self._synthetic)
        }
        self._leads = view.horizon + oldest + time.count(site.forecast.gate_closure)
        self._histories = [
            {name: self._history(name, row, actual[name][row]) for name in recorded}
            for row in range(len(view.run))
        ]
        # The latest short-term release: its step, and the forecasts from there on.
        self.release: tuple[int, Mapping[str, Array]] | None = None

    def take_release(self, view: View) -> None:
        """It may bring a day's publication, which replaces the day-ahead forecast."""
        self.release = (view.step, dict(view.forecast))
        now, day_start = view.step + self._shift, self._start + self._shift
        for name in self._published:
            if name in self._apart:
                earlier = self._apart[name][..., : view.step - self._start]
                self._apart[name] = np.concatenate([earlier, _apart(view, name)], axis=-1)
            if name not in self._forecast:
                continue
            known, published = self._forecast[name][:, now:], view.day_ahead_forecast[name]
            for row in np.flatnonzero((known != published).any(axis=1)).tolist():
                known[row] = published[row]
                if history := self._histories[row].get(name):
                    self._histories[row][name] = self._history(name, row, history.actual[:day_start])

    def _history(self, name: str, row: int, actual: Array) -> History:
        return History(self._forecast[name][row], actual, self._day, self._autocorrelation(name), self._leads)

    def futures(self, view: View, hook: str, count: int) -> dict[str, Array]:
        """(run, future, step) for each uncertain series."""
        now, draws = view.step + self._shift, shocks(self._site, count, view.horizon)
        steps = now + np.arange(view.horizon)
        first, recent = now - self._recent * self._day - 1, view.history(self._recent + 1)[1]
        measured = {name: recent[name][:, self._day - 1 :] for name in self._forecast}
        for name, values in measured.items():
            if hook == "act" and not self._ages[name]:
                measured[name] = np.c_[values, view.actual[name]]
        futures = {name: np.empty((len(view.run), count, view.horizon)) for name in self._forecast}
        for row, histories in enumerate(self._histories):
            for name in self._synthetic:
                seen = measured[name][row]
                futures[name][row] = self._from_error_model(name, row, steps, first, seen, draws[name])
            for name, history in histories.items():
                history.measure(first, measured[name][row])
            # A series that comes late must not make the others' latest measurements wait.
            for age in {self._ages[name] for name in histories}:
                alike = {name: history for name, history in histories.items() if self._ages[name] == age}
                for name, values in self._from_history(alike, steps, count, draws).items():
                    updated = self._site.series[name].updated
                    futures[name][row] = self._apply_update(name, row, steps, values) if updated else values
        for name in self._apart:
            if self.release and name in self._synthetic:
                members = self._narrowed(name, steps, futures[name])
            else:
                members = self._corrected(view, hook, name)
            futures[name] = thinned(members, count)
        if self._failing and count > 1:
            drawn = view.sample(count)
            futures |= {name: drawn[name] for name in self._failing}
        return futures

    def _narrowed(self, name: str, steps: Array, modelled: Array) -> Array:
        """The members around the mean of the error model's futures, narrowed as much as those are."""
        error, count = self._site.series[name].error, modelled.shape[1]
        assert error
        # Plain sums round alike in any batch.
        centre = sum(modelled.swapaxes(0, 1)) / count
        left = np.sqrt(sum((modelled.swapaxes(0, 1) - centre) ** 2) / count)
        spread = error.spread(self._forecast[name][:, steps])
        share = np.divide(left, spread, out=np.ones_like(left), where=spread > 0)
        return np.asarray(centre[:, None] + self._apart[name][..., -len(steps) :] * share[:, None])

    def _corrected(self, view: View, hook: str, name: str) -> Array:
        """The members around the latest forecast. Each is corrected by its last miss, which fades."""
        apart = self._apart[name]
        futures: Array = view.forecast[name][:, None] + apart[..., view.step - self._start :]
        last = view.step - max(self._ages[name], self._delay + (hook != "act"))
        if last < self._start:
            return futures
        miss = -apart[..., last - self._start]
        # A release already allows for what was measured before it.
        if hook == "act" and self.release and last >= self.release[0]:
            miss += (view.actual[name] - self.release[1][name][:, last - self.release[0]])[:, None]
        fading = self._autocorrelation(name) ** (view.step - last + np.arange(view.horizon))
        return np.asarray(futures + miss[..., None] * fading)

    def _from_error_model(
        self, name: str, row: int, steps: Array, first: int, measured: Array, draws: Array
    ) -> Array:
        """Futures from the error model, given the latest release and the measurements around it."""
        error, now = self._site.series[name].error, int(steps[0])
        assert error
        forecast = self._forecast[name][row]
        centre, spread = error.centre(forecast), error.spread(forecast)
        known = first + np.flatnonzero(np.isfinite(measured) & (spread[first : first + len(measured)] > 0))
        # Each observation's step, the share of the error's variance that it leaves hidden, and its value.
        start, seen = now, []
        if self.release:
            start, released = self.release[0] + self._shift, self.release[1][name][row]
            shares = hidden_shares(error, self._reach)
            for step, (hidden, value) in enumerate(zip(shares, released, strict=False), start):
                if spread[step] > 0 and hidden < 1:
                    seen.append((step, hidden, value))
        # Of the measurements before the release, the last tells all.
        known = known[max(np.searchsorted(known, start) - 1, 0) :]
        seen += [(step, 0.0, measured[step - first]) for step in known.tolist()]
        observations = tuple((step - now, hidden) for step, hidden, _ in seen)
        weights, root = posterior(self._autocorrelation(name), observations, len(steps))
        scores = np.array([(value - centre[step]) / spread[step] for step, _, value in seen])
        deviations = spread[steps] * ((weights * scores).sum(axis=1) + draws @ root.T)
        if (reach := error.reach(forecast[steps])) is not None:
            deviations = np.clip(deviations, -reach, reach)
        return np.asarray(centre[steps] + deviations)

    def _from_history(
        self, histories: Mapping[str, History], steps: Array, count: int, draws: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Futures of the recorded series: what is expected, plus the residuals of similar origins."""
        if not histories:
            return {}
        measured = np.flatnonzero(np.isfinite([history.actual for history in histories.values()]).all(axis=0))
        origin = max(int(measured[-1]) if len(measured) else 0, int(steps[-1]) - self._leads)
        leads = np.maximum(steps - origin, 1)
        weights = self._feature_weights(histories)
        similar = similar_origins(list(histories.values()), weights, origin, int(leads[-1]), self._day, count)
        enough, futures = len(similar) >= min(count, MIN_SIMILAR), {}
        similar = np.resize(similar, count if enough else 0)
        for name, history in histories.items():
            expected, residuals = history.predict(origin, similar, leads)
            if enough:
                futures[name] = history.values(steps, expected + residuals - residuals.mean(axis=0))
                continue
            futures[name] = history.values(steps, expected)[None]
            if error := self._site.series[name].error:
                _, root = posterior(self._autocorrelation(name), ((origin - int(steps[0]), 0.0),), len(steps))
                futures[name] = futures[name] + error.spread(history.forecast[steps]) * (draws[name] @ root.T)
        return futures

    def _apply_update(self, name: str, row: int, steps: Array, futures: Array) -> Array:
        """Centre futures on a recorded update as far as it reaches, as it knows what no past error can."""
        if not self.release:
            return futures
        history, start = self._histories[row][name], self.release[0] + self._shift
        released = self.release[1][name][row][: self._reach]
        covered = start + np.arange(len(released))
        is_updated = released != history.forecast[covered]
        errors = history.actual[covered] - released
        if (seen := np.flatnonzero(np.isfinite(errors) & is_updated)).size:
            fading = self._autocorrelation(name) ** abs(covered - covered[seen[-1]])
            released = released + errors[seen[-1]] * fading
        ahead = is_updated & (covered >= steps[0])
        columns, futures = covered[ahead] - steps[0], futures.copy()
        futures[:, columns] += released[ahead] - futures[:, columns].mean(axis=0)
        return futures

    def _feature_weights(self, histories: Mapping[str, History]) -> Array:
        """Each series' weight in the search for similar origins. Powers share theirs by error variance."""
        power = np.array([self._site.series[name].is_power for name in histories])
        variance = np.where(power, [history.size**2 for history in histories.values()], 0.0)
        return np.where(power, variance / (variance.sum() or 1.0), 1 / len(histories))

    def _autocorrelation(self, name: str) -> float:
        """The error's correlation from one step to the next."""
        return float(self._site.series[name].autocorrelation ** self._site.time.step_hours)
