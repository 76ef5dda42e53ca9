"""The kernel's physics again, in torch, so that cost can be back-propagated to the actions.

A test holds the two equal. Cars give nothing back here, as the policy never asks them to.
"""

import numpy as np
import torch
from torch import Tensor

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym._util.jit import compiled
from ev_gym.agents.deepset.days import Days
from ev_gym.agents.deepset.observed import PRICE
from ev_gym.station import MIN_AMPS, TAPER_FLOOR, Station

tensor = torch.from_numpy


def straight_through(smooth: Tensor, exact: Tensor) -> Tensor:
    """The value of `exact`, with the gradient of `smooth`."""
    return exact.detach() + (smooth - smooth.detach())


def pool(values: Tensor, rows: Tensor, size: int) -> Tensor:
    """Sum the rows of `values` that belong to each station."""
    return values.new_zeros((size, *values.shape[1:])).index_add(0, rows, values)


class Dynamics:
    """A batch of days, played step by step. `cars` are rows of the days' cars."""

    def __init__(self, station: Station, days: Days) -> None:
        self.station, self.days = station, days
        self.size, self.steps = len(days.steps), int(days.steps.max())
        hours = np.arange(self.steps) // station.steps_per_hour
        self.price_eur = tensor(days.market[hours, :, PRICE])
        self.solar_kwh = tensor(days.solar_kw[hours, :, 0] * station.step_hours)
        self._grid_kwh = station.grid_kw * station.step_hours
        self._supply_kwh = self.solar_kwh + self._grid_kwh
        self._export_kwh = station.most_export_kw * station.step_hours
        self._export_eur = station.export_eur_per_kwh or 0.0
        self._negative = (self.price_eur < 0).any(1).numpy()
        self.need_kwh = torch.tensor(days.need_kwh)
        self.stored_kwh = self.peak_kwh = idle = torch.zeros(self.size, dtype=torch.float64)
        self._loads, self._released = [idle] * self.steps, [idle] * self.steps
        self._lines = None if station.network is None else Lines(station, self.size)

    def limit_kwh(self, step: int, cars: Ints) -> Floats:
        begin, end = self.days.arrival[cars], self.days.departure[cars]
        plugged = np.minimum(end, step + 1) - np.maximum(begin, step)
        return self.station.charger_kw * self.station.step_hours * plugged

    def accepted_kwh(self, need_kwh: Tensor, limit_kwh: Tensor, shares: Tensor) -> Tensor:
        """What cars take when they are offered these shares of their limits."""
        station = self.station
        if station.taper_kwh > 0:
            taper = TAPER_FLOOR + (1 - TAPER_FLOOR) / station.taper_kwh * need_kwh
            shares = shares.minimum(taper)
        return (shares * limit_kwh).minimum(need_kwh / station.efficiency)

    def advance(
        self, step: int, cars: Ints, need: Tensor, shares: Tensor, battery_kwh: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Offer each car a share of its limit, and each battery energy.

        `need` is these cars' part of `need_kwh`. Returns what they take, and its change.
        """
        station, index, day = self.station, tensor(cars), tensor(self.days.day[cars])
        limit = tensor(self.limit_kwh(step, cars))
        if station.whole_amps:
            shares = straight_through(shares, _whole_amps(shares.detach(), station))
        kwh = self.accepted_kwh(need, limit, shares)
        kwh = self._keep_lines(cars, kwh, limit)
        supply = self._supply_kwh[step]
        if battery_kwh is not None:
            efficiency, most = station.battery_efficiency, station.battery_kw * station.step_hours
            held, room = self.stored_kwh * efficiency, station.battery_kwh - self.stored_kwh
            battery_kwh = battery_kwh.clip(-held.clip(0, most), (room / efficiency).clip(0, most))
            supply = supply - battery_kwh.clip(max=0)

        load = pool(kwh, day, self.size)
        if (load.numpy(force=True) > supply.numpy(force=True) * (1 + 1e-12)).any():
            short = load > supply * (1 + 1e-12)
            kwh = kwh * torch.where(short, supply / load.clip(min=1e-12), 1.0)[day]
            if station.whole_amps:
                kwh = self._keep_lines(cars, _round_down(kwh, limit, short[day], station), limit)
            load = pool(kwh, day, self.size)

        change = kwh * -station.efficiency
        self.need_kwh = self.need_kwh.index_add(0, index, change)
        if battery_kwh is not None:
            load = load + self._use_battery(step, battery_kwh, load, supply)
        self._loads[step] = load
        if station.demand_eur_per_kw:
            self.peak_kwh = self.peak_kwh.maximum(self._from_grid(step, load))
        return kwh, change

    def _keep_lines(self, cars: Ints, kwh: Tensor, limit: Tensor) -> Tensor:
        """Currents can cancel, so rounding some cars down can overload a line again."""
        while self._lines and (scaled := self._lines.scale(self.days, cars, kwh)) is not kwh:
            if not self.station.whole_amps:
                return scaled
            kwh = _round_down(scaled, limit, scaled < kwh, self.station)
        return kwh

    def _from_grid(self, steps: int | slice, load: Tensor) -> Tensor:
        """The sun goes first, unless curtailing it is cheaper and there is no demand charge."""
        grid = (load - self.solar_kwh[steps]).clip(min=-self._export_kwh)
        if self.station.demand_eur_per_kw or not self._negative[steps].any():
            return grid
        price, export_eur = self.price_eur[steps], self._export_eur
        most = load.clip(max=self._grid_kwh)  # the sun makes up what the cap does not allow
        cheaper = _bill(most, price, export_eur) <= _bill(grid, price, export_eur)
        return torch.where((price < 0) & cheaper, most, grid)

    def _use_battery(self, step: int, kwh: Tensor, load: Tensor, supply: Tensor) -> Tensor:
        """It stores what the cars leave of the supply, and releases only what has a use."""
        efficiency = self.station.battery_efficiency
        kwh = kwh.clip(-load - self._export_kwh, (supply - load).clip(min=0))
        released = self._released[step] = (-kwh).relu()
        self.stored_kwh = self.stored_kwh + (kwh + released) * efficiency - released / efficiency
        return kwh

    def costs_eur(self) -> Tensor:
        """Once the days are over: the negated reward of each step and day."""
        station, days, price = self.station, self.days, self.price_eur

        grid = self._from_grid(slice(None), torch.stack(self._loads))
        costs = _bill(grid, price, self._export_eur)
        if station.demand_eur_per_kw:
            peaks = torch.cat([torch.zeros_like(grid[:1]), grid]).cummax(0)[0]
            costs = costs + peaks.diff(dim=0) * tensor(days.demand_eur_per_kw / station.step_hours)
        costs = costs * tensor(np.arange(self.steps)[:, None] < days.steps)

        leaves = tensor(days.last_step)
        unmet = self.need_kwh * station.unmet_eur_per_kwh
        costs = costs.index_put((leaves, tensor(days.day)), unmet, accumulate=True)
        if station.has_battery:
            wear = station.battery_wear_eur_per_kwh
            ends = (tensor(days.steps - 1), torch.arange(self.size))
            worth = price[ends].clip(min=self._export_eur) - wear
            credit = self.stored_kwh * station.battery_efficiency * worth.relu()
            costs = costs.index_put(ends, -credit * station.has_battery_credit, accumulate=True)
            costs = costs + wear * torch.stack(self._released)
        return costs


class Lines:
    """The network's limits, for `size` stations."""

    def __init__(self, station: Station, size: int) -> None:
        assert station.network is not None
        limits, self._size = station.network.limits, size
        self._per_kwh = limits.per_kw / station.step_hours
        self._nodes = limits.node

    def scale(self, days: Days, cars: Ints, kwh: Tensor) -> Tensor:
        """From the leaves to the meter, an overloaded node scales all cars under it down.

        Returns `kwh` itself if no node is overloaded.
        """
        day, circuit, node = days.day[cars], days.circuit[cars], 0
        while True:
            drawn = (day, circuit, kwh.numpy(force=True))
            node, under = _overloaded(self._per_kwh, self._nodes, node, self._size, *drawn)
            if not len(under):
                return kwh
            index, rows = tensor(under), tensor(day[under])
            theirs = kwh.index_select(0, index)
            per_kwh = tensor(self._per_kwh[:, self._nodes == node][circuit[under]])
            currents = pool(theirs[:, None] * per_kwh, rows, self._size)
            kwh = kwh.index_copy(0, index, theirs / currents.abs().amax(1).index_select(0, rows))


@compiled()
def _overloaded(
    per_kwh: Array, nodes: Ints, after: int, size: int, day: Ints, circuit: Ints, kwh: Floats
) -> tuple[int, Ints]:
    """The first node beyond `after` that is overloaded anywhere, and the cars under it there."""
    currents = np.zeros((size, len(nodes)), np.complex128)
    for car in range(len(kwh)):
        for k in range(len(nodes)):
            currents[day[car], k] += kwh[car] * per_kwh[circuit[car], k]
    node, first = 0, np.zeros(size, np.int64)
    for i in range(size):
        for k in range(len(nodes) - 1, -1, -1):
            if nodes[k] > after and currents[i, k].real ** 2 + currents[i, k].imag ** 2 > 1 + 1e-12:
                first[i] = nodes[k]
        if first[i] and (node == 0 or first[i] < node):
            node = first[i]
    under, count = np.empty(len(kwh), np.int64), 0
    for car in range(len(kwh) if node else 0):
        for k in range(len(nodes) if first[day[car]] == node else 0):
            if nodes[k] == node and per_kwh[circuit[car], k] != 0:
                under[count], count = car, count + 1
                break
    return node, under[:count]


def _bill(grid_kwh: Tensor, price_eur: Tensor, export_eur: float) -> Tensor:
    return grid_kwh * torch.where(grid_kwh > 0, price_eur, export_eur)


def _round_down(kwh: Tensor, limit: Tensor, chosen: Tensor, station: Station) -> Tensor:
    rounded = kwh.minimum(_whole_amps(kwh / limit, station) * limit)
    return straight_through(kwh, torch.where(chosen, rounded, kwh))


def _whole_amps(shares: Tensor, station: Station) -> Tensor:
    amps = (shares * station.charger_amps + 1e-9).floor()
    return amps * (amps >= MIN_AMPS) / station.charger_amps
