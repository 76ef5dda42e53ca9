"""What a site's settings show that it has, and the simulator does not model."""

from collections.abc import Iterator

from ev_gym.scenario.cars import own_limits_kw
from ev_gym.scenario.diagnostics.case import Case

_METER_MINUTES = 15
_MOST_ONE_PHASE_KW = 7.4


def shown(case: Case) -> Iterator[str]:
    """A line for each, with the way in which it moves the result."""
    station, sessions = case.station, case.sessions
    if station.demand_eur_per_kw and station.step_minutes < _METER_MINUTES:
        yield (
            f"The demand charge is on the peak of one step of {station.step_minutes} minutes, "
            "which can be far above a meter's: pass the meter's interval, such as step_minutes=15."
        )
    if station.whole_amps and station.has_car_limits:
        yield (
            "Under whole_amps, a car with a limit of its own is taken to draw charger_amps at that "
            "limit. If it draws less, its lowest power is in truth higher than here."
        )
    if station.network is None:
        return
    if station.has_load:
        yield (
            "The building is taken to hang at the meter, and loads none of the network's lines: "
            "where it shares one with the cars, lower that node's line_amps by its current."
        )
    on_three = [port.name for port in station.network.ports if port.phases == "ABC"]
    slow = sessions["port"].isin(on_three) & (
        own_limits_kw(sessions, station) <= _MOST_ONE_PHASE_KW
    )
    if slow.any():
        yield (
            f"{slow.sum():,} cars at three-phase ports draw at most {_MOST_ONE_PHASE_KW} kW, and "
            "may use one line, but are taken to load all three equally: leave room in line_amps."
        )
