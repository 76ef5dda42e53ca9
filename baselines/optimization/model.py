"""The paper's linear programme, and a named group of constraints for each harder station.

It is written in cvxpy's language. `cp` is cvxpy itself, or the module `linear`, which
turns the same lines straight into matrices. All variables are energies per period, in kWh, so
the paper's Y · Δt is `charge` here. `docs/model.md` explains where we repair the paper.
"""

from typing import Any

import numpy as np

from ev_gym._util.arrays import Bools, Floats, Ints
from ev_gym.baselines.optimization.cones import can_bind
from ev_gym.baselines.optimization.problem import Plan, Problem
from ev_gym.station import MIN_AMPS, TAPER_FLOOR

TIE_EUR_PER_KWH = 1e-6
"""What energy costs more in the last period than in the first, to settle ties."""


class Model:
    """The variables, constraints and cost of a problem.

    `exclusive` masks, by the name of a pair of opposite flows, where only one may run.
    The network's `cones` are left to the solver, which states them by means of `current`.
    """

    def __init__(
        self, problem: Problem, cp: Any, exclusive: dict[str, Bools] | None = None
    ) -> None:
        self.problem, self.cp = problem, cp
        self.constraints: list[Any] = []
        self.opposites: dict[str, tuple[Any, Any]] = {}
        self._exclusive = exclusive or {}
        station = problem.station

        self._cars()
        if station.has_v2g:
            self._vehicle_to_grid()
        if problem.taper:
            self._taper()
        if problem.whole_amps:
            self._whole_amps()
        self._needs()
        self.cones = can_bind(problem)
        if len(self.cones.period):
            self._network()
        if station.has_battery:
            self._battery()
        if station.has_load:
            self._building()
        self._supply()
        if problem.demand_eur_per_kw > 0:
            self._demand_charge()
        if problem.sun_first.any():
            self._sun_first()
        if problem.budget > 0:
            self._price_uncertainty()

    def _variable(self, high: Floats, **kind: bool) -> Any:
        return self.cp.Variable(len(high), bounds=[np.zeros(len(high)), high], **kind)

    def _sum_by(self, groups: Ints, count: int, values: Any) -> Any:
        if hasattr(values, "sum_by"):
            return values.sum_by(groups, count)
        from scipy.sparse import csr_array

        entries = (np.ones(len(groups)), (groups, np.arange(len(groups))))
        return csr_array(entries, shape=(count, len(groups))) @ values

    def _cars(self) -> None:
        """0 ≤ Y ≤ s · A. A car's battery gains η · Y."""
        p, arcs = self.problem, self.problem.arcs
        self.charge = self.net = self._variable(arcs.limit_kwh)
        self.gain = p.station.efficiency * self.charge
        self.cost = p.each_period(p.delay_eur)[arcs.period] @ self.charge
        self._left: Any = None

    def _needs(self) -> None:
        """Σ η · Y + unmet = L: no car is overfilled, and one that is left short has its price."""
        p, arcs = self.problem, self.problem.arcs
        unmet = self._variable(p.need_kwh + p.reserve_kwh)
        self.constraints += [
            self._sum_by(arcs.car, len(p.need_kwh), self.gain) + unmet == p.need_kwh
        ]
        self.cost += p.station.unmet_eur_per_kwh * self.cp.sum(unmet)
        self.load = self._sum_by(arcs.period, len(p.hour), self.net)

    def _supply(self) -> None:
        """S = Σ Y − R, with 0 ≤ S ≤ C and 0 ≤ R ≤ R̄, bought at the nominal price."""
        p = self.problem
        self.grid, self.solar = self._variable(p.cap_kwh), self._variable(p.solar_kwh)
        if p.station.export_eur_per_kwh is not None:
            self._export()
        self.constraints += [self.grid == self.load - self.solar]
        self.cost += p.each_period(p.price_eur) @ self.grid

    def _price_uncertainty(self) -> None:
        """Bertsimas and Sim's dual: Γ · λ + Σ μ, with μ ≥ Δp · S − λ in each hour."""
        p, cp = self.problem, self.cp
        hours = len(p.price_eur)
        lam, mu = self._variable(np.full(1, np.inf)), self._variable(np.full(hours, np.inf))
        stake = cp.multiply(p.bound_eur, self._sum_by(p.hour, hours, self.grid))
        self.constraints += [mu >= stake - lam[np.zeros(hours, int)]]
        self.protection = p.budget * cp.sum(lam) + cp.sum(mu)
        self.cost += self.protection

    def _building(self) -> None:
        """A building shares the cap, the sun and the peak, and is always served."""
        self.load += self.problem.load_kwh

    def _demand_charge(self) -> None:
        """S ≤ P · Δt, with a P for each bill. Each kW above the peak so far costs the rate."""
        p = self.problem
        starts, rates = np.array([(0, p.demand_eur_per_kw), *p.later_bills]).T
        bill = np.searchsorted(starts, np.arange(len(p.hour)), side="right") - 1
        rise = self._variable(np.full(len(rates), np.inf))
        peak_kw = rise[bill] + p.peak_kw * (bill == 0)
        self.constraints += [self.grid <= self.cp.multiply(p.period_hours, peak_kw)]
        self.cost += rates @ rise

    def _sun_first(self) -> None:
        """Under a demand charge the station draws only once it uses all its sun, at any price."""
        p, station, at = self.problem, self.problem.station, np.flatnonzero(self.problem.sun_first)
        cars = np.bincount(p.arcs.period, p.arcs.limit_kwh, len(p.hour))
        battery = station.has_battery * station.battery_kw * p.period_hours
        left = p.solar_kwh - p.load_kwh
        spare = np.maximum(left + battery + station.has_v2g * cars, 0) * p.sun_first
        most, self.unused = np.clip(cars + battery - left, 0, p.cap_kwh), self._variable(spare)
        sold = 0.0 if station.export_eur_per_kwh is None else self._sold[at]
        self.constraints += [self.solar[at] + self.unused[at] - sold == p.solar_kwh[at]]
        if p.draws is None:
            self._one_way("sun", self.grid, self.unused, most, spare)
        else:
            draws = self.cp.Variable(len(at), bounds=list(p.draws))
            self._either(at, draws, (self.grid, self.unused), (most, spare))

    def _network(self) -> None:
        """Each circuit's energy, in the periods in which one of its lines can be overloaded."""
        pair, count = self.cones.pair_of_arc, self.cones.pairs
        free = np.full(count, np.inf)
        self._circuits = self.cp.Variable(count, bounds=[-free, free])
        counted = self.cp.multiply(1.0 * (pair >= 0), self.net)
        self.constraints += [self._circuits == self._sum_by(np.maximum(pair, 0), count, counted)]

    def current(self, cones: Ints, angle: Floats | float) -> Any:
        """The part of each cone's complex current that points at an angle, as a share of its limit.

        A limit holds if the parts at 0 and at 90° have a norm of at most 1, or all parts are.
        """
        turned = self.cones.per_kwh[cones] * np.exp(-1j * np.reshape(angle, (-1, 1)))
        row, column = np.nonzero(turned)
        energy = self._circuits[self.cones.pair[cones][row, column]]
        return self._sum_by(row, len(cones), self.cp.multiply(turned.real[row, column], energy))

    def currents(self) -> Any:
        """Each cone's complex current in the solution, as a share of its limit."""
        return (self.cones.per_kwh * self._circuits.value[self.cones.pair]).sum(1)

    def _need_before(self) -> Any:
        """For each arc, what its car still needs when the period begins."""
        p, car = self.problem, self.problem.arcs.car
        if self._left is None:
            after = self._variable((p.need_kwh + p.reserve_kwh)[car])
            self._left = self._previous(after, np.diff(car, prepend=-1) > 0, p.need_kwh[car])
            self.constraints += [after == self._left - self.gain]
        return self._left

    def _previous(self, values: Any, first: Bools, start: Floats | float) -> Any:
        """Each entry's predecessor, or `start` where it is the first."""
        return self.cp.multiply(1.0 - first, values[np.arange(len(first)) - 1]) + first * start

    def _vehicle_to_grid(self) -> None:
        """A car may give, at a wear cost, while its battery stays between its depth and full."""
        station, limit = self.problem.station, self.problem.arcs.limit_kwh
        given = self._variable(limit)
        self.net, self.gain = self.charge - given, self.gain - given / station.efficiency
        self.cost += station.v2g_wear_eur_per_kwh * self.cp.sum(given)
        self._need_before()
        self._one_way("cars", self.charge, given, limit, limit)

    def _taper(self) -> None:
        """A nearly full car accepts less, down to a floor."""
        p = self.problem
        share = TAPER_FLOOR + (1 - TAPER_FLOOR) / p.station.taper_kwh * self._need_before()
        self.constraints += [self.charge <= self.cp.multiply(p.arcs.limit_kwh, share)]

    def _whole_amps(self) -> None:
        """In the first step a charger is off or offers whole amps from 6 on, or fills its car."""
        p, cp = self.problem, self.cp
        now = np.flatnonzero((p.arcs.period == 0) & (p.arcs.limit_kwh > 0))
        if not len(now):
            return
        per_amp = p.arcs.limit_kwh[now] / p.station.charger_amps
        rest = p.need_kwh[p.arcs.car[now]] / p.station.efficiency
        enough = np.clip(np.ceil(rest / per_amp), MIN_AMPS, p.station.charger_amps)
        amps = self._variable(enough, integer=True)
        on = self._variable(np.ones(len(now)), integer=True)
        self.constraints += [amps >= MIN_AMPS * on, amps <= cp.multiply(enough, on)]

        # A car that is offered enough takes the rest of its need, and so less than the offer.
        fills = self._variable((rest < enough * per_amp).astype(float), integer=True)
        offer, spare = cp.multiply(per_amp, amps), np.maximum(enough * per_amp - rest, 0)
        self.constraints += [
            self.charge[now] == offer - cp.multiply(spare, fills),
            amps >= cp.multiply(enough, fills),
        ]

    def _battery(self) -> None:
        """A store with losses and wear. Its last charge earns what releasing it would."""
        p, station = self.problem, self.problem.station
        eta, wear = station.battery_efficiency, station.battery_wear_eur_per_kwh
        most, periods = station.battery_kw * p.period_hours, len(p.hour)
        stored, released = self._variable(most), self._variable(most)
        level = self._variable(np.full(periods, float(station.battery_kwh)))
        before = self._previous(level, np.arange(periods) == 0, p.stored_kwh)
        self.constraints += [level == before + eta * stored - released / eta]
        self.battery = stored - released
        self.load += self.battery
        worth = max(p.price_eur[p.hour[-1]], p.each_period(p.export_eur)[-1]) - wear
        credit = p.battery_credit * eta * max(worth, 0) * (np.arange(periods) == periods - 1)
        self.cost += wear * self.cp.sum(released) - credit @ level
        self._one_way("battery", stored, released, most, most)

    def _export(self) -> None:
        """Energy may be sold, up to the station's limit."""
        p = self.problem
        most = p.station.most_export_kw * p.period_hours
        self._sold = sold = self._variable(most)
        self.load += sold
        self.cost -= p.each_period(p.export_eur) @ sold
        self._one_way("grid", self.grid, sold, p.cap_kwh, most)

    def _one_way(self, name: str, there: Any, back: Any, most: Floats, most_back: Floats) -> None:
        """Where `exclusive` says so, a binary variable chooses between two opposite flows."""
        self.opposites[name] = (there, back)
        at = np.flatnonzero(self._exclusive.get(name, []))
        if len(at):
            forward = self._variable(np.ones(len(at)), integer=True)
            self._either(at, forward, (there, back), (most, most_back))

    def _either(self, at: Ints, first: Any, flows: tuple[Any, Any], most: tuple[Any, Any]) -> None:
        for flow, high, share in zip(flows, most, (first, 1 - first), strict=True):
            self.constraints += [flow[at] <= self.cp.multiply(high[at], share)]

    def tie_break(self) -> Any:
        """A cost too small to matter, by which earlier periods win, and earlier departures."""
        p, arcs = self.problem, self.problem.arcs
        weights = TIE_EUR_PER_KWH * p.edges[arcs.period] / p.edges[-1]
        # Plain cars on one circuit are put in order exactly, by `flow.share_out`.
        if not p.cars_are_plain or len(self.cones.period):
            weights *= 1 - 0.5 * np.minimum(p.departure[arcs.car] / p.edges[-1], 1)
        return weights @ self.charge

    def plan(self) -> Plan:
        """The solution, once a solver has given the variables their values."""
        grid = np.maximum(self.grid.value, 0)
        return Plan(
            objective_eur=float(np.sum(self.cost.value)),
            charge_kwh=self.net.value,
            grid_kwh=grid,
            battery_kwh=self.battery.value if self.problem.station.has_battery else 0 * grid,
        )
