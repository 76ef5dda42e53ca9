"""Data that contradicts what a station has borrowed from the benchmark."""

import functools
from collections.abc import Iterator
from importlib import resources

from ev_gym.data.tariffs import tariff_of
from ev_gym.scenario import estimates
from ev_gym.scenario.diagnostics.case import Case, borrows_sun, round_up
from ev_gym.sites import SITES

_FEWEST_SESSIONS = 5
_SUN_LATITUDE, _SIMILAR_DEGREES = 32.7, 12
_EURO_COUNTRIES = (
    "AD AT AX BE BG CY DE EE ES FI FR GF GP GR HR IE IT LT LU LV MC ME MQ MT NL PT RE SI SK SM "
    "VA YT"
)


def chargers(case: Case) -> Iterator[str]:
    """Cars that are far slower than borrowed chargers, or faster than any."""
    station, sessions, site = case.station, case.sessions, SITES[case.station.site]
    if "max_kw" in sessions:
        if (above := sessions["max_kw"] > station.charger_kw * 1.001).any():
            most = sessions["max_kw"].max()
            yield (
                f"The max_kw of {above.sum():,} of {len(sessions):,} sessions is above charger_kw="
                f"{station.charger_kw:g}, which limits them: pass charger_kw={round_up(most):g} "
                "if the chargers can give that."
            )
        sessions = sessions[~(sessions["max_kw"] > 0)]
    if station.network is not None:
        rated = [port.name for port in station.network.ports if port.max_kw]
        sessions = sessions[~sessions["port"].isin(rated)]
    borrowed = station.charger_kw == site.charger_kw and not case.is_site
    if borrowed and len(sessions) >= _FEWEST_SESSIONS:
        likely_kw = estimates.charger_kw(sessions)
        if likely_kw <= 0.6 * station.charger_kw:
            yield (
                f"The sessions suggest chargers of about {likely_kw:g} kW, but {site.title}'s "
                f"{station.charger_kw:g} kW are used, which can overstate savings: pass your "
                f"chargers' power, such as charger_kw={likely_kw:g}."
            )


def cap(case: Case) -> Iterator[str]:
    """Sessions that cannot have happened under a borrowed cap."""
    station, site = case.station, SITES[case.station.site]
    congested = (station.grid_kw, station.charger_kw) == (site.congested_kw, 6.656)
    if case.is_site or ("grid_kw" in case.options and not congested):
        return
    least_kw = estimates.least_peak_kw(case.sessions) - station.pv_kw
    least_kw -= station.has_battery * station.battery_kw
    least_kw = max(least_kw, float(case.net_load_kw[case.covered("steps")].max()))
    if least_kw > station.grid_kw:
        yield (
            f"The data proves a draw of at least {least_kw:,.0f} kW, but the benchmark's cap of "
            f"{station.grid_kw:g} kW is used: pass your own grid_kw, or grid_kw=None for no cap."
        )


def currency(case: Case) -> Iterator[str]:
    """Money that is shown under a name that is not, or is unlikely to be, its own."""
    shown, named = case.station.currency, case.sources.prices.attrs.get("currency")
    borrowed, added = case.task.prices is None, tariff_of(case.task.tariff)
    if added and added.currency not in (None, shown):
        yield (
            f"The tariff is in {added.currency}, and is added to prices in {shown} without being "
            f"converted: write out its rates in {shown}."
        )
    if "currency" in case.options:
        named = "EUR" if borrowed else named
        if named and named != shown and named.isupper() and len(named) == 3:
            yield (
                f"The prices are in {named}, and are shown as {shown} without being converted: "
                f"pass prices in {shown}, or currency={named!r}."
            )
        return
    place = _place(case)
    if named or case.station.has_carbon_price or not place or place[0] in _EURO_COUNTRIES.split():
        return
    if borrowed:
        yield (
            f"The station is in {case.sources.zone}, but pays the benchmark's Dutch prices in EUR, "
            "which is not its currency: pass your own prices, or a tariff."
        )
    else:
        yield (
            f"The prices name no currency and are shown as EUR, which is not that of "
            f"{case.sources.zone}: name it with the option currency."
        )


def sun(case: Case) -> Iterator[str]:
    """San Diego's sun at another latitude, and a site's sun with no panels to fall on."""
    own, place = case.task.irradiance is not None, _place(case)
    if case.station.pv_kw == 0:
        if own and case.is_site and not isinstance(case.task.irradiance, dict):
            yield "The site has no panels, so the irradiance is not used: pass pv_area_m2 too."
    elif (
        borrows_sun(case.task, case.options)
        and place
        and abs(place[1] - _SUN_LATITUDE) > _SIMILAR_DEGREES
    ):
        yield (
            f"The station is in {case.sources.zone}, but has {case.station.pv_kw:g} kW of panels "
            "under the benchmark's sun, which is San Diego's: pass your own irradiance, or "
            "pv_area_m2=0 for no panels."
        )


def _place(case: Case) -> tuple[str, float] | None:
    """The country and latitude of the station's zone, unless that is the benchmark's own."""
    at_home = case.sources.zone == SITES[case.station.site].zone and not case.is_site
    return None if at_home else _zones().get(case.sources.zone)


@functools.cache
def _zones() -> dict[str, tuple[str, float]]:
    text = resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in text.splitlines() if not line.startswith("#"))
    return {row[2]: (row[0], float(row[1][:3])) for row in rows}
