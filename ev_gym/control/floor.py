"""The floor: what each car must take now in order to finish. Later sun is not counted on."""

import numpy as np

from ev_gym._util.arrays import Bools, Floats
from ev_gym._util.jit import compiled, subroutine
from ev_gym.control.allocation import (
    allocate_within_limits,
    laxity_hours,
    level_out,
    most_kw,
    supply_kw,
)
from ev_gym.control.amps import wasted_kw
from ev_gym.control.deadlines import EARLY_HOURS, due_kwh, taper_delay_kwh
from ev_gym.observation import FORECAST_HOURS, View

_SHORT_KWH = 1e-2
_HALVINGS = 30

# The rows of the table of `leave_over`, whose columns are cars. The last three are its own.
LEFT, PER_STEP, STEPS, _MOST, _LAXITY, _TAKEN, TABLE_ROWS = range(7)


def floor_kw(view: View) -> Floats:
    """The least power, car by car, with which all the cars of a batch of stations can finish."""
    nothing = np.zeros_like(view.need_kwh)
    return floor_beside(view, nothing, nothing, supply_kw(view))[0]


def floor_beside(
    view: View, wanted_kw: Floats, given_kw: Floats, supply: Floats
) -> tuple[Floats, Bools]:
    """The floor beside an action, and the stations where not even that lets all cars finish.

    Args:
        view: A batch of observations.
        wanted_kw: What the cars ask for. The floor lies within this where it can.
        given_kw: What they give back in this step.
        supply: The power that the station has for them in this step.
    """
    station, hours = view.station, view.station.step_hours
    need_kwh = view.need_kwh + given_kw * hours / station.efficiency
    steps = hours_after_step(view, need_kwh) / hours
    most = np.where(given_kw > 0, 0, most_kw(view)) * hours
    delay = taper_delay_kwh(need_kwh, station.taper_kwh) if station.taper_kwh else 0 * need_kwh
    delay = delay / station.efficiency
    waste = station.whole_amps * wasted_kw(station.charger_kw, station.charger_amps)

    def least(
        cars: Bools | bool, now_kw: Floats, later_kw: Floats, varies: bool = False
    ) -> tuple[Floats, Bools]:
        """For some cars that share a supply: this step's, and each hour's, which `varies`."""
        powers = (each * hours for each in (wanted_kw, now_kw, view.charger_kw, later_kw))
        wanted, now, charger, later = powers
        need, gone = need_kwh / station.efficiency * cars, view.hour_of_day % 1
        cars_kwh = (need, delay, most, wanted, charger)
        return _least_kwh(cars_kwh, steps, now, later, varies, waste * hours, gone, hours)

    headroom_kw = np.column_stack([view.headroom_kw, view.headroom_forecast_kw])
    supply = supply + given_kw.sum(-1)
    kwh, short = least(True, supply, headroom_kw, station.has_load or station.has_grid_limit)
    if station.network is None:
        return kwh / hours, short
    # Each line is a supply too. Counting its cars' currents as if in phase errs on the safe side.
    for per_kw in abs(station.network.limits.per_kw.T):
        cars, line_kw = (per_kw > 0)[view.circuit] & (need_kwh > 0), 1 / per_kw.max()
        if (view.charger_kw * cars).sum(-1).max() > line_kw:
            more, lacking = least(cars, 0 * supply + line_kw, 0 * headroom_kw + line_kw)
            kwh, short = np.maximum(kwh, more), short | lacking
    return allocate_within_limits(view, kwh / hours, laxity_hours(view), supply), short


def hours_after_step(view: View, need_kwh: Floats) -> Floats:
    """The time at full power that each car has after this step."""
    station = view.station
    hours = view.hours_to_departure - station.step_hours - EARLY_HOURS
    if station.taper_kwh > 0:
        delay_kwh = taper_delay_kwh(need_kwh, station.taper_kwh)
        hours -= delay_kwh / (view.charger_kw * station.efficiency)
    return np.maximum(hours, 0)


@subroutine
def leave_over(n: int, table: Floats, room: Floats) -> float:
    """Take off the needs of `n` cars all that the later steps can give, and return what is left.

    It goes back from the last step, and a step that cannot serve all goes to the cars that need
    the longest. For cars that are all present, no order leaves less, whatever each step's `room`.

    Args:
        n: How many columns of `table` are cars.
        table: Each car's need (`LEFT`), its energy in a whole step (`PER_STEP`), and how many
            steps it stays after this one (`STEPS`). `LEFT` becomes what it must take now.
        room: The energy that each later step has for the cars. Any further step has enough.
    """
    left, per_step, steps = table[LEFT], table[PER_STEP], table[STEPS]
    for j in range(n):
        left[j] = due_kwh(left[j], per_step[j], steps[j] - len(room))
    for k in range(len(room) - 1, -1, -1):
        for j in range(n):
            table[_MOST, j] = min(left[j], per_step[j] * min(max(steps[j] - k, 0.0), 1.0))
            table[_LAXITY, j] = -left[j] / per_step[j]
        if room[k] > 0:
            level_out(n, table[_MOST], table[_LAXITY], per_step, room[k], _HALVINGS, table[_TAKEN])
            for j in range(n):
                left[j] -= table[_TAKEN, j]
    total = 0.0
    for j in range(n):
        total += left[j]
    return total


@subroutine
def is_tight(room: Floats, most: float, waste: float) -> bool:
    """Whether some step has less room than `most`. Each such step loses whole amps' `waste`."""
    tight = False
    for k in range(len(room)):
        if room[k] < most:
            room[k], tight = max(room[k] - waste, 0.0), True
    return tight


@compiled()
def _least_kwh(
    cars_kwh: tuple[Floats, Floats, Floats, Floats, Floats],
    steps: Floats,
    supply: Floats,
    grid: Floats,
    varies: bool,
    waste: float,
    hour_gone: Floats,
    step_hours: float,
) -> tuple[Floats, Bools]:
    """Energies are at the plug, and `charger` and each hour's `grid` are per step."""
    need, delay, most, wanted, charger = cars_kwh
    stay = steps + varies * (steps > 0) * delay / charger
    taken, short = np.zeros(need.shape), np.zeros(len(need), np.bool_)
    size, rooms = need.shape[1], np.zeros(int(stay.max()) + 1)
    table = np.zeros((TABLE_ROWS, size))
    wants, can, takes = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(len(need)):
        cars = np.flatnonzero(need[i] > 0)
        if len(cars) == 0:
            continue
        cars = cars[np.argsort(steps[i][cars] - need[i][cars] / charger[i][cars], kind="mergesort")]
        chargers = 0.0
        for at, j in enumerate(cars):
            table[LEFT, at], table[PER_STEP, at] = need[i, j], charger[i, j]
            table[STEPS, at], chargers = steps[i, j], chargers + charger[i, j]
            wants[at], can[at], takes[at] = min(wanted[i, j], most[i, j]), most[i, j], 0.0
        room = rooms[: int(stay[i].max()) + 1]
        for k in range(len(room)):
            hour = int(hour_gone[i] + (k + 1) * step_hours + 1e-6)
            room[k] = grid[i, hour and 1 + (hour - 1) % FORECAST_HOURS]
        if varies and is_tight(room, chargers, waste):
            for at, j in enumerate(cars):  # a taper's time must then have room too
                table[LEFT, at], table[STEPS, at] = need[i, j] + delay[i, j], stay[i, j]
            lacking = _take_left_over(len(cars), table, room, wants, can, supply[i], takes)
        else:
            lacking = _take_excess(len(cars), table, room, wants, can, supply[i], takes)
        short[i] = lacking > _SHORT_KWH
        for at, j in enumerate(cars):
            taken[i, j] = takes[at]
    return taken, short


@subroutine
def _take_excess(
    n: int, table: Floats, room: Floats, wanted: Floats, most: Floats, supply: float, taken: Floats
) -> float:
    """Fill `taken` where the room is steady, and return what is still lacking.

    All can then finish if and only if, for each k, what is due within k more steps fits into their
    room. The excess is taken now: first by cars that want it anyway, least laxity first. What is
    taken for one k counts for every later one.
    """
    due, so_far, total, lacking = table[_MOST], 0.0, 0.0, 0.0
    for j in range(n):
        total += table[LEFT, j]
    for k in range(len(room) + 1):
        so_far += room[k - 1] if k else 0.0
        if so_far >= total:
            break
        excess = -so_far
        for j in range(n):
            due[j] = due_kwh(table[LEFT, j], table[PER_STEP, j], table[STEPS, j] - k)
            excess += due[j] - taken[j]
        for ceiling in (wanted, most):
            for j in range(n):
                more = min(min(due[j], ceiling[j]) - taken[j], excess, supply)
                if more > 0:
                    taken[j] += more
                    excess -= more
                    supply -= more
        lacking = max(lacking, excess)
    return lacking


@subroutine
def _take_left_over(
    n: int, table: Floats, room: Floats, wanted: Floats, most: Floats, supply: float, taken: Floats
) -> float:
    """The same where the room varies, and the chargers may be too weak to use it while it lasts.

    It first tries to add to what the cars want, and starts from nothing if that does not fit.
    """
    asked = 0.0
    for j in range(n):
        taken[j], asked = table[LEFT, j], asked + wanted[j]  # kept for a second try
        table[LEFT, j] -= wanted[j]
    excess = leave_over(n, table, room)
    fits = asked + excess <= supply
    for j in range(n):
        fits &= wanted[j] + table[LEFT, j] <= most[j] + 1e-9
    if asked > 0 and not fits:
        for j in range(n):
            table[LEFT, j], wanted[j] = taken[j], 0.0
        asked, excess = 0.0, leave_over(n, table, room)
    for j in range(n):
        taken[j] = wanted[j] * (excess > 1e-9)
    supply -= asked
    for own in (True, False):  # what a car cannot take of its part, another takes
        for j in range(n):
            more = min(table[LEFT, j] if own else excess, most[j] - taken[j], supply)
            if more > 1e-9:
                taken[j] += more
                excess -= more
                supply -= more
    return excess
