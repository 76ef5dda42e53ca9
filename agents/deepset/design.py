"""Which inputs and bids a network has. Each further one exists only with its station's feature."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ev_gym._util.arrays import Array
from ev_gym.agents.deepset import demand, lines, observed
from ev_gym.station import Station

CAR_FEATURES, STATION_FEATURES = 30, 23 + observed.SUMMARY_FEATURES
"""How many every network has. Further ones come after these."""


@dataclass(frozen=True, kw_only=True)
class Design:
    """What a set of weights does at a station.

    Attributes:
        width: The units in a layer.
        battery: Whether it runs a battery.
        lines: Whether it sees the loading of each car's lines.
        usual_kw: If it sets a ceiling under a demand charge, its unit of power. Otherwise 0.
        overbook: How many times the cap it may offer, as cars draw less than they are offered.
    """

    width: int
    battery: bool = False
    lines: bool = False
    usual_kw: float = 0.0
    overbook: float = 1.0

    @classmethod
    def read(cls, arrays: Mapping[str, Array]) -> Self:
        """That of stored weights. Raises `ValueError` if they do not fit one."""
        design = cls(
            width=len(arrays["hidden"]),
            battery="battery_bids" in arrays,
            lines=len(arrays["car"]) > CAR_FEATURES,
            usual_kw=float(arrays.get("usual_kw", 0)),
            overbook=float(arrays.get("overbook", 1)),
        )
        for name, shape in design.shapes().items():
            if arrays[name].shape != shape:
                raise ValueError(f"the matrix {name} has the wrong shape")
        return design

    def at(self, station: Station) -> Self:
        """The parts that have a use at this station."""
        return replace(
            self,
            battery=self.battery and station.has_battery,
            lines=self.lines and station.network is not None,
            usual_kw=self.usual_kw if station.demand_eur_per_kw else 0.0,
            overbook=self.overbook if station.taper_kwh > 0 or station.stated_plans else 1.0,
        )

    @property
    def car_features(self) -> int:
        return CAR_FEATURES + lines.FEATURES * self.lines

    @property
    def station_features(self) -> int:
        return STATION_FEATURES + demand.FEATURES * bool(self.usual_kw)

    @property
    def station_bids(self) -> int:
        """Two for a battery, then two for a ceiling."""
        return 2 * self.battery + 2 * bool(self.usual_kw)

    def shapes(self) -> dict[str, tuple[int, int]]:
        """The matrices. A station's first feature is constant, and stands in for every bias."""
        width, context = self.width, self.width + self.station_features
        shapes = {
            "car": (self.car_features, width),
            "station": (self.station_features, width),
            "pooled": (context, width),
            "context": (context, width),
            "hidden": (width, width),
            "bid": (width, 1),
        }
        if self.battery:
            shapes |= {"battery_hidden": (context, width), "battery_bids": (width, 2)}
        if self.usual_kw:
            shapes |= {"ceiling_hidden": (self.station_features, width), "ceiling_bids": (width, 2)}
        return shapes

    def constants(self) -> dict[str, Array]:
        """What is stored beside the matrices."""
        values = {"usual_kw": (self.usual_kw, 0), "overbook": (self.overbook, 1)}
        return {name: np.array(value) for name, (value, none) in values.items() if value != none}
