"""The unit of a price: its currency, whether it counts hundredths, and per how much energy."""

import re
import unicodedata
from dataclasses import dataclass

from ev_gym.data.readers.words import words

_CODES = (
    "eur|usd|gbp|chf|sek|nok|dkk|isk|pln|czk|huf|ron|bgn|rsd|mkd|uah|rub|aud|nzd|cad|mxn|brl|clp|"
    "ars|jpy|cny|krw|inr|sgd|hkd|twd|thb|myr|idr|php|vnd|pkr|zar|ils|aed|qar|egp|kes|ngn"
)
_CODES_THAT_ARE_WORDS = "all|bam|cop|gel|mad|pen|sar|try"
_SIGNS = {
    **{r"us ?\$": "usd", r"\bau?\$": "aud", r"\bca?\$": "cad", r"\bnz ?\$": "nzd", r"\br\$": "brl"},
    **{r"\$": "dollar", "€": "eur", "£": "gbp", "¥": "yenoryuan", "円": "jpy", "元": "cny"},
    **{"₹": "inr", "₩|원": "krw", "zł": "pln", "kč": "czk", "¢": "dollar cent"},
    **{"öre": "swedishore", "øre": "ore"},
}
_NAMED = {
    **{"euros?": "EUR", "pounds?|sterling": "GBP", "yen": "JPY", "yuan|rmb": "CNY"},
    **{"zloty": "PLN", "forint": "HUF", "kronor": "SEK"},
}
_AMBIGUOUS = {"dollars?": "$", "kr|kron(?:a|e|er)": "kr", "yenoryuan": "¥"}
_PER = r"(?= (?:per )?[km]wh\b)"
_HUNDREDTHS = {
    "swedishore": "SEK",
    "ore|oere": "kr",
    rf"pence|penny|gbx|p{_PER}": "GBP",
    "snt|sentti\\w*|euro?(?:cents?|ct)|ceur|cts?": "EUR",
    rf"rappen|rp{_PER}": "CHF",
    rf"grosz\w*|gr{_PER}": "PLN",
    "paise|paisa": "INR",
    rf"cents?|centimes?|centimos?|centavos?|centesimi|senti|sen{_PER}|c{_PER}|c(?= eur| dollar)"
    r"|(?<=eur )c|(?<=usd )c": None,
}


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
    for sign, word in _SIGNS.items():
        text = re.sub(sign, f" {word} ", text, flags=re.IGNORECASE)
    text = words(text)

    def has(pattern: str) -> re.Match[str] | None:
        return re.search(rf"\b(?:{pattern})\b", text)

    energy = has("[km]wh")
    per_mwh = None if energy is None else 1000.0 if energy[0] == "kwh" else 1.0
    coins = [currency for pattern, currency in _HUNDREDTHS.items() if has(pattern)]
    code = has(f"{_CODES}|(?:{_CODES_THAT_ARE_WORDS}){_PER}")
    named = [code[0].upper()] if code else [code for word, code in _NAMED.items() if has(word)]
    signs = [sign for word, sign in _AMBIGUOUS.items() if has(word)]
    currency = next(iter([*named, *signs, *coins]), None)
    return PriceUnit(currency, bool(coins), per_mwh, implied=not named)


def series_name(currency: str | None) -> str:
    """The name of a Series of prices, which carries its currency through `to_csv`."""
    return f"{(currency or 'EUR').lower()}_per_mwh"
