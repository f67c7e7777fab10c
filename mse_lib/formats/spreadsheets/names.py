"""The usual names of columns, and the units written in them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_BRACKETS = re.compile(r" ?[(\[][^)\]]{0,60}[)\]]")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """A name's words and numbers, without case or accents: "FishingYear" and "fishing_year" agree."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", plain)))


def without_brackets(name: str) -> str:
    return _BRACKETS.sub("", name).strip() or name


def _key(name: str) -> str:
    return "".join(words(name))


@dataclass(frozen=True)
class Role:
    """What a column is for, and the `option` by which a user names it.

    A column has the role if its whole name is one of `names`, or less surely if its name holds one of
    `hints` and none of `unless`. Each is a list of lower-case words between spaces.
    """

    option: str
    names: str
    hints: str = ""
    unless: str = ""

    def fit(self, name: str) -> int:
        """2 for a usual name, 1 for a name that hints at the role, else 0."""
        if len(name) > 100:
            return 0
        bare = words(without_brackets(name))
        if set(words(name)) & set(_UNCERTAINTY.split()) or set(bare) & set(self.unless.split()):
            return 0
        stem = "".join(word for word in bare if word not in UNIT_WORDS) or "".join(bare)
        if {stem, "".join(bare)} & set(self.names.split()):
            return 2
        return int(bool(set(bare) & set(self.hints.split())))


def named(names: list[str], wanted: str) -> list[int]:
    """The columns that a user means: by the very name, else ignoring case and punctuation, else units too."""
    wanted = unicodedata.normalize("NFC", str(wanted)).strip()
    for form in (str, _key, lambda name: _key(without_brackets(name))):
        if form(wanted) and (found := [at for at, name in enumerate(names) if form(name) == form(wanted)]):
            return found
    return []


_UNCERTAINTY = "cv se sd stderr stdev std var variance error sigma lower upper lo hi lcl ucl lci uci ci log ln"
_REMARKS = "note notes comment comments source flag unit units type method name id code"
_RATES = "per rate rates cpue lpue index"
_MASSES = {
    "t": "t mt ton tons tonne tonnes tonnen toneladas tonelada tonn tonnellate т тонн トン 吨 톤",
    "kg": "kg kgs kilograms kilos",
    "kt": "kt kton ktons ktonnes kilotons kilotonnes",
    "lb": "lb lbs pounds",
}
UNIT_WORDS = {*" ".join(_MASSES.values()).split(), "in", "000", "1000", "metric", "thousand"}
_POWER = re.compile(r"(?<![\d.])(?:10 ?(?:\^|\*\*) ?\{?|1e\+?0?|10e|10(?=[3-6] ?[tk]))(\d)(?!\d)")
_MULTIPLES = {
    6: r"million|millon|milho|\bmio\b|\bmill\b|млн|百万|000[ ,.']?000",
    4: r"万|(?<!\d)10[ ,.]?000(?!\d)",
    3: r"thousand|\bmiles (?:de|t)|\bmil\b|millier|milhar|tausend|\btsd\b|tusen|тыс|千|천|"
    r"(?<!\d)1?000(?!\d)|\bk (?=t|lb)",
    2: r"hundred|(?<!\d)(?:100|00)s? ?(?=t|kg|lb)",
}

YEAR = Role(
    "year",
    "year years yr yyyy fishingyear fishyear fyear fy season fishingseason ano anio annee anno jahr jaar ar aar "
    "vuosi rok tahun год 年 年度 年份 연도",
    "year yr season",
    f"per catch landings offset class {_RATES} {_REMARKS}",
)
DATE = Role("date", "date divedate fishingdate", "date")
CATCH = Role(
    "catch",
    "catch catches totalcatch catchtotal landings totallandings yield harvest removals totalremovals c ct obsc "
    "captura capturas capture captures desembarques debarquements cattura catture fang fangst vangst afli saalis "
    "улов вылов 漁獲量 渔获量 어획량",
    "catch catches landings landed yield harvest removals captura capturas captures",
    f"limit quota tac tacc allowable effort {_RATES} {_REMARKS}",
)
INDEX = Role(
    "indices",
    "i it bt obsi catchrate catchrates catchperunit catchperuniteffort catchperunitofeffort catchpereffort "
    "catchperhour catchperday relativebiomass biomass pue индекс 資源量指数",
    "cpue lpue npue wpue index indices indice idx survey abundance abundancia abondance",
)


def mass_unit(name: str, below: str = "") -> str | None:
    """The unit of catch in a column's name or in the row of units below it; "kt" for thousands of tonnes."""
    text = unicodedata.normalize("NFKC", f"{name} {below}").casefold().replace("_", " ")
    power = next((power for power, pattern in _MULTIPLES.items() if re.search(pattern, text)), 0)
    power = int(written[1]) if (written := _POWER.search(text)) else power
    found = set(words(re.sub("[千万천]", " ", f"{name} {below}")))
    spelt = {**_MASSES, "fish": "numbers individuals"}
    unit = next((unit for unit, spellings in spelt.items() if found & set(spellings.split())), None)
    if not power:
        return unit
    if unit is None:
        return {3: "thousands", 6: "millions"}.get(power)
    usual = {("t", 3): "kt", ("kg", 3): "t"}
    return usual.get((unit, power), f"{'million' if power == 6 else 10**power} {unit}")
