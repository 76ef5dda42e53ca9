"""The unit of a price: its currency, whether it counts hundredths, and per how much energy."""

import re
import unicodedata
from dataclasses import dataclass

from ev_gym.data.readers.words import VOCABULARY, words

_MONEY = VOCABULARY["money"]


@dataclass(frozen=True)
class PriceUnit:
    """What a text says of a price's unit."""

    currency: str | None = None
    """An ISO code, or else the ambiguous sign that the text has."""
    hundredths: bool = False
    per_mwh: float | None = None
    """How many of the text's unit of energy make a MWh."""
    implied: bool = False
    """Whether only a sign or a coin's name gives the currency, so that a code would overrule it."""

    def __str__(self) -> str:
        per = "kWh" if self.per_mwh == 1000 or (self.hundredths and not self.per_mwh) else "MWh"
        return f"{self.currency or 'no currency'}{' cents' * self.hundredths}/{per}"

    @property
    def is_price(self) -> bool:
        """Whether it names both money and energy."""
        return bool(self.per_mwh and (self.currency or self.hundredths))

    def completed(self, other: "PriceUnit") -> "PriceUnit":
        """This unit, with what it leaves open taken from another."""
        stronger = other.currency and (not self.currency or (self.implied and not other.implied))
        named = other if stronger else self
        whole = self.currency or self.hundredths
        hundredths = self.hundredths if whole else other.hundredths
        return PriceUnit(named.currency, hundredths, self.per_mwh or other.per_mwh, named.implied)


def price_unit(text: str) -> PriceUnit:
    """Read a unit such as `SEK/kWh` or `p/kWh`, alone or within a column's name."""
    text = unicodedata.normalize("NFKC", text).replace("GBp", " gbx ")
    for sign, word in _MONEY["signs"]:
        text = re.sub(sign, f" {word} ", text, flags=re.IGNORECASE)
    text = words(text)

    def has(pattern: str) -> re.Match[str] | None:
        return re.search(rf"\b(?:{pattern})\b", text)

    energy = has("[km]wh")
    per_mwh = None if energy is None else 1000.0 if energy[0] == "kwh" else 1.0
    named, signs, coins = (
        [currency or None for pattern, currency in _MONEY[kind] if has(pattern)]
        for kind in ("named", "ambiguous", "hundredths")
    )
    named = [code[0].upper()] if (code := has(_MONEY["codes"])) else named
    currency = next(iter([*named, *signs, *coins]), None)
    return PriceUnit(currency, bool(coins), per_mwh, implied=not named)


def series_name(currency: str | None) -> str:
    """The name of a Series of prices, which carries its currency through `to_csv`."""
    return f"{(currency or 'EUR').lower()}_per_mwh"
