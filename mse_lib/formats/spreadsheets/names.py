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
        name = re.sub(r"^std(?=[ ._]*(cpue|lpue|index))", "standardised ", name, flags=re.IGNORECASE)
        bare = words(without_brackets(name))
        if set(words(name)) & set(_UNCERTAINTY.split()) or set(bare) & set(self.unless.split()):
            return 0
        stem = "".join(word for word in bare if word not in _UNIT_WORDS) or "".join(bare)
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
    "t": "t mt ton tons tonne tonnes tonnen toneladas",
    "kg": "kg kgs kilograms kilos",
    "kt": "kt kilotonnes",
    "lb": "lb lbs pounds",
}
_UNIT_WORDS = {*" ".join(_MASSES.values()).split(), "in", "000", "1000", "metric", "thousand"}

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
    "i it obsi catchrate catchrates catchperunit catchperuniteffort catchperunitofeffort catchpereffort "
    "catchperhour catchperday relativebiomass biomass pue индекс 資源量指数",
    "cpue lpue npue wpue index indices indice idx survey abundance abundancia abondance",
    f"year yr date {_REMARKS}",
)


def mass_unit(name: str, below: str = "") -> str | None:
    """The unit of mass in a column's name or in the row of units below it; "kt" for thousands of tonnes."""
    found = words(f"{name} {below}")
    thousands = bool({"000", "1000", "thousand", "thousands"} & set(found))
    for unit, spellings in _MASSES.items():
        if set(found) & set(spellings.split()):
            if {"million", "millions"} & set(found):
                return f"million {unit}"
            return {"t": "kt", "kg": "t"}.get(unit, f"1000 {unit}") if thousands else unit
    return None
