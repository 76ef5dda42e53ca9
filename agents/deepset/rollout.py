"""Plays the policy through the torch dynamics, and keeps what the network saw and bid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym._util.jit import kernel
from ev_gym.agents.deepset.days import Days, spans
from ev_gym.agents.deepset.design import Design
from ev_gym.agents.deepset.dynamics import Dynamics, pool, tensor
from ev_gym.agents.deepset.features import FeatureBatch, FeatureExtractor
from ev_gym.agents.deepset.network import Backend, NetworkInputs
from ev_gym.agents.deepset.observed import LAST_OFFERED, Conditions, ParkedCars
from ev_gym.agents.deepset.policy import recall
from ev_gym.agents.deepset.projection import Allocation, Gradient, Projection
from ev_gym.station import Station

TORCH = Backend(torch.relu_, torch.cat, lambda x, rows: x.index_select(0, rows), pool)
_FULL_KWH = 1e-9


@dataclass(frozen=True)
class Transition:
    """One step's decisions."""

    step: int
    batch: FeatureBatch
    cars: Ints
    """The batch's cars among the days'."""
    bids: Tensor
    """A leaf of the graph: the gradient of the cost stops here."""
    span_kwh: Floats
    """How much each bid could change."""
    taken_kwh: Floats
    change_kwh: Tensor
    """Of the cars' needs."""
    stored_kwh: Tensor
    """After the step."""


class Trajectories:
    """`bid` is the network. What it sees is cut off from the graph, so the gradient of a bid holds
    later bids fixed. That loses nothing once they are optimal, and it cannot explode."""

    def __init__(
        self, station: Station, design: Design, days: Days, bid: Callable[[NetworkInputs], Tensor]
    ) -> None:
        self._station, self._days = station, days
        self._extractor = FeatureExtractor(station, design)
        self._projection = Projection(station, design)
        self._dynamics = Dynamics(station, days)
        self._memory = np.zeros((len(days.day), 3))
        self.transitions: list[Transition] = []
        steps, hours = np.arange(self._dynamics.steps)[:, None], station.step_hours
        self._hour_gone = np.repeat(steps % station.steps_per_hour * hours, len(days.steps), 1)
        self._runs_battery = (steps < days.steps) & station.has_battery
        self._hours_to_end = np.maximum(days.end_step - steps, 0) * hours
        self._present = _present(days, self._dynamics.steps)
        for step in range(self._dynamics.steps):
            self._play(step, bid)
        self.costs_eur = self._dynamics.costs_eur()
        self.unmet_kwh: Floats = self._dynamics.need_kwh.detach().numpy()

    def _play(self, step: int, bid: Callable[[NetworkInputs], Tensor]) -> None:
        station, days, dynamics = self._station, self._days, self._dynamics
        present, hour = self._present[step], step // station.steps_per_hour
        parked = self._observe(step, present)
        now = Conditions(
            days.market[hour],
            days.solar_kw[hour],
            self._hour_gone[step],
            dynamics.stored_kwh.numpy(force=True),
            self._runs_battery[step],
            dynamics.peak_kwh.numpy(force=True) / station.step_hours,
            days.demand_eur_per_kw,
            self._hours_to_end[step],
        )
        batch = self._extractor(parked, now)
        if not len(batch.stations):
            return
        with torch.inference_mode():
            bids = bid(NetworkInputs(*map(tensor, batch.inputs))).numpy().astype(np.float64)
        cars = present[batch.cars]
        allocation = self._projection.allocate(batch, parked, now, bids)
        leaf, drawn = tensor(bids).requires_grad_(torch.is_grad_enabled()), None
        need = dynamics.need_kwh.index_select(0, tensor(cars))
        if station.stated_plans:  # a car that is full sooner leaves its offer to the others
            limit = tensor(dynamics.limit_kwh(step, cars))
            drawn = dynamics.accepted_kwh(need, limit, tensor(allocation.shares))
            self._memory[cars, LAST_OFFERED] = allocation.shares * allocation.limit_kwh
        slopes = partial(self._projection.backward, batch, allocation)
        shares, battery_kwh = _Projected.apply(  # type: ignore[no-untyped-call]
            allocation, slopes, leaf, need, drawn, dynamics.stored_kwh, dynamics.peak_kwh
        )
        offers = (shares, battery_kwh if station.has_battery else None)
        taken, change = dynamics.advance(step, cars, need, *offers)
        after = (taken.numpy(force=True), change, dynamics.stored_kwh)
        self.transitions.append(Transition(step, batch, cars, leaf, allocation.span_kwh, *after))

    def _observe(self, step: int, cars: Ints) -> ParkedCars:
        station, days, need = self._station, self._days, self._dynamics.need_kwh.numpy(force=True)
        past, (shown, limit, left, since) = np.zeros((len(cars), 3)), np.empty((4, len(cars)))
        parked = ParkedCars(days.day[cars], shown, limit, left, since, past, days.circuit[cars])
        plans = (days.stated_departure, days.stated_kwh) if station.stated_plans else None
        sizes = (station.step_hours, float(station.charger_kw), float(station.efficiency))
        _show(step, cars, (days.arrival, days.departure, days.need_kwh, need), plans, sizes, parked)
        if station.stated_plans:
            past[:] = recall(self._memory, (cars,), parked.need_kwh, parked.hours_since <= 0)
        return parked


def _present(days: Days, steps: int) -> list[Ints]:
    """For each step, the cars that are plugged in."""
    first, stop = days.arrival.astype(np.int64), np.ceil(days.departure).astype(np.int64)
    car, step = spans(first, np.maximum(stop, first))
    order = np.argsort(step.astype(np.int16), kind="stable")
    return np.split(car[order], np.cumsum(np.bincount(step, minlength=steps))[:-1])


@kernel
def _show(
    step: int,
    cars: Ints,
    truth: tuple[Floats, Floats, Floats, Floats],
    plans: tuple[Floats, Floats] | None,
    sizes: tuple[float, float, float],
    out: ParkedCars,
) -> None:
    """The cars as the observation would show them."""
    (arrival, departure, first_need, needs), (hours, charger_kw, efficiency) = truth, sizes
    for row in range(len(cars)):
        car = cars[row]
        need, left, since = needs[car], departure[car] - step, step - arrival[car]
        if plans is not None:
            need = max(plans[1][car] - first_need[car] + need, charger_kw * hours * efficiency)
            left = max(plans[0][car] - step, 1.0)
        out.need_kwh[row] = need / efficiency if needs[car] > _FULL_KWH else 0.0
        out.limit_kwh[row] = charger_kw * hours * (min(left, 1.0) + min(since, 0.0))
        out.hours_left[row], out.hours_since[row] = left * hours, since * hours


class RolloutBuffer:
    """All transitions in one table, from which the network learns in large batches.

    A decision is one station in one step. Its bids are its cars', and `own` more.
    """

    def __init__(self, transitions: list[Transition], own: int) -> None:
        self._transitions, self._own = transitions, own
        inputs = [each.batch.inputs for each in transitions]
        self.inputs = NetworkInputs(*map(np.concatenate, zip(*inputs, strict=True)))
        self.day = np.concatenate([each.batch.stations for each in transitions])
        self.step = np.repeat(
            [each.step for each in transitions], [len(x.stations) for x in inputs]
        )
        self.size = len(self.day)
        counts = np.concatenate([np.bincount(x.rows, minlength=len(x.stations)) for x in inputs])
        self._starts, decisions = np.append(0, np.cumsum(counts)), np.arange(self.size)
        self.decision = np.append(decisions.repeat(counts), decisions.repeat(own))
        """For each bid, its decision."""

    def per_bid(self, values: list[Array]) -> Array:
        """Join each transition's values, one a bid, in the order of `decision`."""
        pairs = [(v, len(t.cars)) for v, t in zip(values, self._transitions, strict=True)]
        return np.concatenate([v[:cars] for v, cars in pairs] + [v[cars:] for v, cars in pairs])

    def take(self, decisions: Ints) -> tuple[NetworkInputs, Ints]:
        """The network's inputs for some decisions, and the places of the bids that it returns."""
        rows, cars = spans(self._starts[decisions], self._starts[decisions + 1])
        x = self.inputs
        taken = (x.stations[decisions], x.cars[cars], rows, x.shares[cars])
        own = len(x.cars) + self._own * decisions[:, None] + np.arange(self._own)
        return NetworkInputs(*map(tensor, taken)), np.append(cars, own)


class _Projected(torch.autograd.Function):
    """Joins an allocation to the graph. The tensors are those of `projection.Gradient`."""

    @staticmethod
    def forward(
        context: Any, allocation: Allocation, slopes: Callable[..., Gradient], *_: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        context.slopes = slopes
        return tensor(allocation.shares), tensor(allocation.battery_kwh)

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        found = context.slopes(*(each.contiguous().numpy() for each in slopes))
        wanted = zip(found, context.needs_input_grad[2:], strict=True)
        return None, None, *(tensor(slope) if needed else None for slope, needed in wanted)
