"""Units of power, energy and money as headers and titles spell them. A size is a power of ten."""

import re
import unicodedata
from typing import NamedTuple

_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}  # `mw` is lower case for MW, and never a milliwatt
_HOURS = r"[ ·*-]?(?:hours?|stunden?|hrs?|h)"
# Within a word, a unit of power must stand out by its case, or `BMW` and `Pkw` would hold one.
_WATTS = re.compile(
    r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]|kW)|(?=(?i:[km]wh))|(?<=per))"
    r"(?i:(?P<prefix>kilo|mega|giga|[kmgt])?[ -]??(?:watts?|w|(?-i:VA)|(?<=[km])va)(?:(?<=[kmg]w)(?:el?|p))?"
    rf"(?P<hours>(?:\^?\d)?{_HOURS})?(?P<hourly> ?/ ?h)?)(?![a-zß-ÿ]|[A-Z](?![a-z]))"
)
_HUNDREDTHS = re.compile(
    r"(?i:(euro?|us|€|\$)?(c|cts?|cents?|¢)(€|eur)?|c[eé]nt(imes?|imos?|avos?|esim[oi]|ów|i|ai|ų)|p|pence|penny"
    r"|gbx|rp|rappen|[øöo]e?re|snt|sent(ti|tiä|i)?|gr|grosz[ey]?|haléř[eů]?|fillér|bani|pais[ae]|sen|fen"
    r"|kuruş|fils|halalas?|satang|agorot|zac|коп|分)|GBp"
)
_MULTIPLES = {
    -2: _HUNDREDTHS,
    -3: re.compile(r"(?i:mills?)"),
    3: re.compile(r"[kKT](€|\$|£|EUR|USD|GBP)|(?i:k(eur|usd|gbp)|thousands?|tsd)"),
    6: re.compile(r"M(€|\$|£|EUR|USD|GBP)|(?i:millions?|mio)"),
}
_CURRENCY = re.compile(
    r"[A-Za-z]{0,3}[$€£¥₹₩₽₺₪元円]|(?i:euros?|dollars?|pounds?|kr|kron[aeo]r?|francs?|s?fr|z[lł]|kč|ft|lei"
    r"|rs|rupees?|yen|yuan|rand|eur|usd|gbp|chf|[dns][eko]k|pln|czk|huf|ron|[ac][ua]d|nzd|jpy|cny|rmb|inr|brl|zar)"
)
_PRICE_WORD = re.compile(r"(?i)pri[cjxs]|preis|pre[czç]|lb?mp|rrp|tarif|cost|rate|charge|fee|spot|^c$")
_WORD = re.compile(
    r"GBp|[ckKM](?:EUR|USD|GBP)|[A-Z]?[a-z]+(?![^\WA-Z\d_])[$€£]?|[A-Z]+(?=[A-Z][a-z]{2})|(?:[^\W\d_]|[$€£¥₹₩₽₺₪¢])+"
)
_MARKET = re.compile("[A-Z]{1,2}")
_PER = r"(?:/|(?i:per|pro|je|par|por))"
_OTHER_MEASURE = (
    r"p\.? ?u\.?|per[ _-]unit|%|pct|percent|soc|[km]?var|b?hp|ps|amps?|amperes?|ah|volts?|[kmg]j|joules?"
    r"|m{0,2}btu|therms?|[kmg]?cal|km|mi|miles?"
)
_FACTOR = r"(?:[(\[/]|\bin |\bper )\s*[x×*']?\s*(?:10+|10\^?-?\d|1e-?\d|000s?)\b(?! ?(?:%|min))"
_FOREIGN = re.compile(rf"(?i)[(\[_ ](?:{_OTHER_MEASURE}|(?<=[(\[_])(?-i:[AVJ]))\s*(?=[)\]]|$)|{_FACTOR}")
_FOREIGN_RATE = re.compile(
    rf"(?i)(?:/ ?|per[ _])(?:{_OTHER_MEASURE}|day|min|month|year|yr)(?![a-z])|{_FACTOR}"
)
_DURATIONS = {"h|hrs?|hours?|std": 60.0, "mins?|minutes?": 1.0, "s|secs?|seconds?": 1 / 60}
_OTHER_SUFFIX = re.compile("|".join(["%|pct|percent|utc", *_DURATIONS]))


class Watts(NamedTuple):
    """A unit of power or energy in a text."""

    size: int  # of W or Wh
    is_energy: bool
    spelling: str
    before: str  # the text that leads up to it

    @property
    def is_rate(self) -> bool:
        """Whether money is counted per this unit, as in `ct/kWh` and `eur_mwh`."""
        is_priced = any(_money(word) is not None for word in _last_words(self.before))
        return is_priced or bool(re.search(rf"{_PER}[ _(]*$", self.before))

    @property
    def is_declared(self) -> bool:
        """Whether running text gives it as a unit: not so in `11 kW chargers`, or `KW 23` for a week."""
        if re.search(r"\d[ -]?$", self.before):
            return False
        is_announced = re.search(r"(?i)(\bin|\ben|[(\[:=])\s*$", self.before)
        return bool(is_announced or self.is_energy or re.match(r"[kMG]W|\w{4}", self.spelling))


def watts_in(text: str) -> list[Watts]:
    """Every unit of power or energy that the text names."""
    text = unicodedata.normalize("NFKC", text)
    return [
        Watts(
            _PREFIXES[(match["prefix"] or "")[:1].lower()],
            bool(match["hours"]) and not match["hourly"],
            match[0].strip(" -"),
            text[: match.start()],
        )
        for match in _WATTS.finditer(text)
        if not text.startswith("/", match.end()) or match[0].strip() != "w"  # `w/o tax`
    ]


def _money(word: str) -> int | None:
    """The size of the unit of money that a word names, or None if it names none."""
    word = re.sub(r"(?<=.)per$", "", word)
    size = next((size for size, names in _MULTIPLES.items() if names.fullmatch(word)), None)
    if size is None and _CURRENCY.fullmatch(word):
        return 0
    return size


def money_in(text: str, is_prose: bool = False) -> int | None:
    """0 for a currency, −2 for its cents, and so on; None if the text names no money.

    The word before `/kWh` decides. Elsewhere `P` may be the price, and `GR` or `CT` a market.
    """
    text = unicodedata.normalize("NFKC", text)
    rates = [re.sub(rf"{_PER}[ _(]*$", "", watts.before) for watts in watts_in(text) if watts.is_rate]
    places = re.findall(r"[(\[]([^()\[\]/]*)", text) + re.findall(r"(?i)\bin (\S+)", text)
    announced = [word for place in places for word in _last_words(place) if not _MARKET.fullmatch(word)]
    loose = [word for word in _WORD.findall(text) if len(word) > 2 or not word.isalpha() or word == "ct"]
    loose += re.findall(r"(?i)(?<=wh[_ ])[cp]$", text)
    before_rates = [word for rate in rates for word in _last_words(rate)]
    for words in (before_rates, announced, [] if is_prose else loose):
        if sizes := [size for size in map(_money, words) if size is not None]:
            return max(sizes, key=abs)  # `euro cents` are cents
    return None


def _last_words(text: str) -> list[str]:
    """The word that ends the text, or both of `cents EUR`."""
    text = text.rstrip(" _.")
    words = _WORD.findall(text)
    if not words or not text.endswith(words[-1]):
        return []
    return words[-2:] if re.search(r"(?:(?i:cents?)|ct)[ _]?[A-Z€$]+$", text) else words[-1:]


def unknown_money(text: str) -> str | None:
    """The `xyz` of `Price (xyz/kWh)`, if it is neither a currency nor a known part of one."""
    for watts in watts_in(text):
        match = re.search(rf"(?:[(\[]\s*|(?<=\w)[ _](?=\S+/))([^\W\d_]+)\.?\s*{_PER}\s*$", watts.before)
        if not match:
            continue
        word = match[1]
        if _money(word) is None and not _PRICE_WORD.search(word):
            return None if re.fullmatch("[A-Z]{3}", word) else word  # a currency's code
    return None


def foreign_unit(name: str, is_money: bool = False) -> str | None:
    """A unit or a factor in a column's name that cannot be converted, such as `p.u.` or `100 MW`."""
    match = (_FOREIGN_RATE if is_money else _FOREIGN).search(unicodedata.normalize("NFKC", name))
    return match[0].strip("([_ ") if match else None


def minutes_in(text: str) -> float | None:
    """The length of the unit of time that ends a name, as in `arrival_h`, or follows `in`."""
    for names, minutes in _DURATIONS.items():
        if re.search(rf"(?i)[(\[_ ](?:{names})[)\]]?$|\bin (?:{names})\b", text):
            return minutes
    return None


def is_unit(text: str) -> bool:
    """Whether the text is nothing but a unit, such as `Rappen per kWh`."""
    rest = _WATTS.sub(" ", unicodedata.normalize("NFKC", text))
    words = [word for word in _WORD.findall(rest) if not re.fullmatch(rf"(?i){_PER}|in|h|hr", word)]
    if re.search(r"[01]" if words else r"\d", rest):  # a numbered name such as W2, but not $/MW2
        return False
    return all(_money(word) is not None for word in words) and bool(words or watts_in(text))


def without_unit(name: str) -> str:
    """A name without the brackets at its end. There are two pairs if a row of units repeats the name's."""
    return re.sub(r"((\([^()]*\)|\[[^\[\]]*\])\s*){1,2}$", "", unicodedata.normalize("NFKC", name)) or name


def without_suffix(name: str) -> str:
    """A name without a unit that follows it with no brackets: `pmax_kw`, `c1 in $/MWh`, `PmaxMW`."""
    for cut in re.finditer(r"[\s_,/]+|(?<=[a-z\d])(?=[A-Z]|kW)", name):
        rest = re.sub(r"^in[ _]", "", name[cut.end() :])
        if cut.start() and (is_unit(rest) or _OTHER_SUFFIX.fullmatch(rest.lower())):
            return name[: cut.start()]
    return name
