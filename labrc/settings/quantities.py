"""Numbers with units, as in "10.37 us". A key's own unit is the ending of its name."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from labrc.errors import InputError

_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}


class _Unit(NamedTuple):
    measures: str
    prefixes: str = ""
    """Only those met in a lab, so that "80 MA" is refused and never becomes a limit."""
    spellings: str = ""


_UNITS = {
    "s": _Unit("a time", "fpnum", "sec second seconds"),
    "V": _Unit("a voltage", "numk", "volt volts Vdc"),
    "Vpp": _Unit("a peak-to-peak voltage", "um", "Vp-p"),
    "A": _Unit("a current", "pnum", "amp amps ampere amperes"),
    "W": _Unit("a power", "pnum", "watt watts"),
    "Hz": _Unit("a frequency", "mkMG", "hertz Sa/s S/s sps"),
    "ohm": _Unit("a resistance", "kM", "ohms Ω"),
    "m": _Unit("a length", "pnumk"),
    "rad": _Unit("an angle", "um", "radian radians"),
    "dB": _Unit("a ratio in dB"),
    "dBm": _Unit("a power in dBm"),
    "ppm": _Unit("a fraction in ppm"),
}
_MULTIPLES = {
    **dict.fromkeys(("min", "minute", "minutes"), ("s", Decimal(60))),
    **dict.fromkeys(("h", "hour", "hours"), ("s", Decimal(3600))),
    **dict.fromkeys(("°", "deg", "degree", "degrees"), ("rad", Decimal(math.pi) / 180)),
}
_SPELT_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k", "mega": "M"}
_SYMBOLS = {
    spelling.lower(): symbol
    for symbol, unit in _UNITS.items()
    for spelling in (symbol, *unit.spellings.split())
}
_ENDINGS = {symbol.lower(): symbol for symbol in (*_UNITS, "nm")}
_ANGLES = ("phi", "rho")
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(\S.*)?")
_NUMBER_AND_WORD = re.compile(r"[-+]?[.,]?\d[\d.,_ ]*+(?:[eE][-+]?\d+)?+\s*(?:[^\W\d]|[°/%]).*")


class QuantityError(InputError, ValueError):
    """Its message goes on from the name of a setting: "is '80 mA', a current, but ..."."""


def unit_of_key(key: str) -> str | None:
    """ "loop.delay_s" gives "s", "ramp_a_per_s" gives "A/s", and "gain_per_a" gives "1/A"."""
    leaf = key.rpartition(".")[2]
    if leaf in _ANGLES:
        return "rad"
    stem, per, below = leaf.partition("_per_")
    above = _ENDINGS.get(stem.rpartition("_")[2]) if "_" in stem else None
    if not per:
        return above
    return f"{above or 1}/{_ENDINGS[below]}" if below in _ENDINGS else None


def has_unit(text: str) -> bool:
    """Whether a number is followed by something that may be meant as a unit."""
    return bool(_NUMBER_AND_WORD.fullmatch(_plain(text)))


def parse_quantity(text: str, unit: str) -> float:
    """The value in `unit`, such as "s" or "V/s". A bare number is in that unit already."""
    wanted = _parse_unit(unit)
    example = f'as in "2.5 {unit}"'
    match = _QUANTITY.fullmatch(_plain(text))
    if not match or re.match(r"[,._]|\d(?! ?/)", match[2] or ""):
        raise QuantityError(
            f"is {text!r:.80}. Write one number, with a decimal point and no separator of "
            f"thousands, and then its unit, {example}."
        )
    if match[2] in (None, unit):
        return float(match[1])
    given = _parse_unit(match[2])
    if given is None or wanted is None:
        raise QuantityError(
            f"is {text!r:.80}, and labrc does not know the unit '{match[2][:20]}'. Give it in "
            f"{_choices(unit)}, {example}. Letter case matters: m is milli, and M is mega."
        )
    # The name of a peak-to-peak key says which volts are meant.
    if given[0] != wanted[0] and (given[0], wanted[0]) != ("V", "Vpp"):
        raise QuantityError(
            f"is {text!r:.80}, {_measures(given[0])}, but it must be {_measures(wanted[0])}. "
            f"Give it in {_choices(unit)}."
        )
    # In decimal, so that "10.37 us" is the very float that 10.37e-6 is.
    return float(Decimal(match[1]) * given[1] / wanted[1])


def format_quantity(value: float, unit: str) -> str:
    """With the prefix that suits it, and every digit that `parse_quantity` needs to undo this."""
    number = Decimal(repr(float(value)))
    known = _UNITS.get(unit.partition("/")[0])
    prefix = ""
    if known and number and number.is_finite():
        prefixes = sorted(["", *known.prefixes], key=_POWERS.__getitem__)
        prefix = [prefixes[0], *(p for p in prefixes if _POWERS[p] <= number.adjusted())][-1]
    scaled = number.scaleb(-_POWERS[prefix]).normalize()
    digits = f"{scaled:f}" if abs(scaled.adjusted()) < 7 else f"{scaled:e}"
    return f"{digits} {prefix.replace('u', 'µ')}{unit}"


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:200]).strip()
    return text.replace("μ", "u").replace("−", "-").replace("–", "-")


def _parse_unit(text: str) -> tuple[str, Decimal] | None:
    """The unit without prefixes, and how many of it the text stands for."""
    text = re.sub(r"\bper\b", "/", text).replace(" ", "")
    if simple := _simple_unit(text):
        return simple
    above, slash, below = text.partition("/")
    top = ("1", Decimal(1)) if above in ("", "1") else _simple_unit(above)
    if slash and top and (bottom := _simple_unit(below)):
        return f"{top[0]}/{bottom[0]}", top[1] / bottom[1]
    return None


def _simple_unit(text: str) -> tuple[str, Decimal] | None:
    if text.lower() in _MULTIPLES:
        return _MULTIPLES[text.lower()]
    if text.lower() in _SYMBOLS:
        return _SYMBOLS[text.lower()], Decimal(1)
    for word, letter in _SPELT_PREFIXES.items():
        text = re.sub(f"(?i)^{word}", letter, text)
    prefix, symbol = text[:1], _SYMBOLS.get(text[1:].lower())
    # Only m and M stand for different prefixes. Whoever types "mhz" may mean either.
    prefix = {"K": "k", "g": "G", "U": "u", "N": "n"}.get(prefix, prefix)
    if not symbol or prefix not in _UNITS[symbol].prefixes:
        return None
    if (prefix, symbol) == ("m", "Hz") and text != "mHz":
        return None
    return symbol, Decimal(1).scaleb(_POWERS[prefix])


def _measures(unit: str) -> str:
    return _UNITS[unit].measures if unit in _UNITS else f"a value in {unit}"


def _choices(unit: str) -> str:
    known = _UNITS.get(unit.partition("/")[0])
    prefixes = sorted(["", *(known.prefixes if known else "")], key=_POWERS.__getitem__)
    *others, last = [prefix + unit for prefix in prefixes]
    return f"{', '.join(others)} or {last}" if others else last
