"""What the words in the name of a fishery's column say about it, in the languages of the main fishing nations."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache

from mse_lib.formats.spreadsheets.names import CATCH, INDEX, UNIT_WORDS, YEAR, without_brackets, words


@lru_cache(maxsize=4096)
def terms(name: str) -> tuple[str, ...]:
    """A name's words, with "CPUEstd" as two, and "C.V." or "97.5" as one."""
    name = re.sub(r"(?i)([cl]pue|index|year(?!ly))", r" \1 ", name[:200]).replace("%", " pct ")
    spaced = " ".join(words(re.sub(r"(?<![\d.])(2|97)[._]5(?!\d)", lambda level: f"{level[1]:0>2}5", name)))
    return tuple(re.sub(r"\b(c(?= [vi]\b)|s(?= [ed]\b)) ", r"\1", spaced).split())


class Words:
    """Words between spaces. One may be two of a name's words run together, and * stands for any letters."""

    def __init__(self, listed: str) -> None:
        forms = [r"\w*".join("".join(words(part)) for part in word.split("*")) for word in listed.split()]
        self._pattern = re.compile("|".join(forms))
        self._pairs = re.compile("|".join(re.sub(r"^\w+", r"(\g<0>)", form) for form in forms if form[0] != "\\"))
        self.others = lru_cache(maxsize=4096)(self._others)

    def __call__(self, name: str) -> bool:
        """Whether the name holds one of the words."""
        return len(self.others(name)) < len(terms(name))

    def _others(self, name: str) -> tuple[str, ...]:
        """The rest of the name's words."""
        found, ours = terms(name), set()
        for at, word in enumerate(found):
            if self._pattern.fullmatch(word):
                ours.add(at)
            # A * must not swallow a whole neighbour.
            if at and (pair := self._pairs.fullmatch(found[at - 1] + word)):
                ours |= {at - 1, at} if pair.end(pair.lastindex or 0) > len(found[at - 1]) else set()
        return tuple(word for at, word in enumerate(found) if at not in ours)

    def are_all_of(self, name: str) -> bool:
        """Whether the name says nothing else, but for a unit."""
        bare = without_brackets(name)
        return self(bare) and set(self.others(bare)) <= UNIT_WORDS


# Less sure than the dive reader's, since a column of years is told by its numbers too.
TIME = replace(
    YEAR,
    names=f"{YEAR.names} timec",
    hints="year yr season time ano anio annee anno jahr jaar год",
    unless=YEAR.unless.replace("catch landings", ""),
)
YEARS = Words(f"{TIME.names.replace('timec', '')} time times t date fecha")
OTHER_YEARS = Words("class cohort offset start end assessment advice tac publication birth")
STOCK = Words(
    "stock stocks stockid stockkey* stocklong stockname fishstock assessid species especie* espece* bestand art "
    "population poblacion estoque taxon запас 系群 魚種 name id code key label"
)
FLEET = Words(
    "fleet* gear* metier* sector* country flag nation flota* flotte* flottille* frota arte engin pais pays land "
    "redskap флот 漁法"
)
REMARK = Words("note notes comment* remark* source flag status")
UNIT = Words("unit units unidad* unite* einheit")
VALUE = Words("value* tsvalue val obs observation* data amount quantity estimate valor valeur wert t tonnes tons kg")

TOTAL = Words("total* tot all sum suma summe somme overall combined gesamt* totaal итого всего *合計* *合计* 計 *総*")
CATCHES = Words(
    f"{CATCH.hints} ct obsc capture cattur* *fang fangst* fange vangst* улов вылов *漁獲量* *渔获量* *어획량*"
)
LANDINGS = Words("landing* landed retained desembar* debarque* anlandung* landung* aanvoer sbarc* *水揚*")
EXTRA_CATCH = Words(
    "discard* bycatch* bms unreported unallocated misreported iuu illegal recreational customary descarte* rejet* "
    "ruckwurf* utkast scart* выброс* *投棄*"
)
WHOLE = Words("reported observed obs annual nominal estimated official weight biomass dead")
AREA = Words("area* subarea region* zone zona division")
GEARS = Words("trawl* longline* seine* gillnet* pots traps fleet* arrastre palangre cerco chalut* senne")
IN_NUMBERS = Words("n num number* individuals")
LIMIT = Words(
    "advi* tac tacs tacc tal abc acl ofl quota* cuota* quote kvot* limit* allow* permit* ceiling option "
    "allocation agreed recommend* acceptable authori* sustainable entitle* planned propos* "
    "target* predict* project* forecast* expected fitted msy cap reference asesor* recomend* recommand* conseil* "
    "avis empf* квота оду *可能量*"
)
RATIO = Words("rate rates ratio* pct percent* proportion* prop share fraction rel relative tasa taux anteil porcent*")
NOT_A_WEIGHT = Words(
    "value price revenue usd eur valor valeur cumul* mean average avg length age ssb run escapement lag*"
)
_BIOMASS = Words("biomas* stocksize")
_EFFORT = "effort* obse esfuerzo* esforco aufwand *aufwand sforzo innsats усилие *努力量*"
_EFFORT_UNITS = "hook* hour* hr hrs h day* trip* set sets haul* tow tows boat* vessel* pot* trap* lifts dias jours"
EFFORT = Words(f"{_EFFORT} daysfished fishingdays fishinghours hoursfished seadays kwdays")
_COUNTED = Words("number num n no of at sea fished fishing total")
EFFORT_UNIT = Words(f"{_EFFORT} {_EFFORT_UNITS} unit")

ABUNDANCE = Words(f"{INDEX.hints} *indeks* индекс* *指数* campana campagne catchrate")
GENERIC = Words("cpue lpue index indices indice idx abundance catch rate i obs")
NOT_ABUNDANCE = Words(
    f"{_EFFORT} month mes mois monat date doy timing time duration temp temperature temperatura sst salinity price* "
    "cost* fuel nao enso soi pdo amo oni climate environment* upwelling condition latitude longitude lat lon coverage "
    "recruit recruits recruitment reclut* recrut* exploitation harvest mortality length* talla taille "
    "residual* fitted predicted "
    "trigger uncertainty precision weighting catchability meandepth meanweight"
)
COUNT = Words(
    f"{_EFFORT_UNITS} n nobs no nb station* sample* record* quarter week depth ship* lance* trait* hols estacion* "
    "transect* positive* numberof"
)
NOMINAL = Words("nom nominal* raw unstandard* unstd nonstandard* crude brut* bruta bruto *ノミナル*")
STANDARDISED = Words("standardi* stand stdz* stdised estandar* padroniz* glm glmm gam vast sdmtmb стандартиз* *標準化*")
STD = Words("std")

CV = Words("cv cvs rse pse coefficient coef coeff variation variacion *変動係数*")
SE = Words(
    "se sem sd sdev stderr* stdev stdv stddev* standarderror standarddev* sdlog logsd logse selog sigma err "
    "error erreur "
    "ee desv* tipica ecart* standardfehler standardabw* *標準誤差* *標準偏差*"
)
VARIANCE = Words("var varian*")
LOG = Words("log ln sdlog logsd logse selog lognormal")
LOWER = Words("lower* lo lwr lcl lci lb95 l95 l90 cil low95 lowci inf unter* нижн* *下限*")
UPPER = Words("upper* hi upr ucl uci ub95 u95 u90 h95 ciu highci sup ober* верхн* *上限*")
# These also name places and seasons, so the numbers must bear them out.
MAYBE_LOWER = Words("low min minimum bas basse bajo inferi* 025 5pct q025 q05 p5 p05 p025")
MAYBE_UPPER = Words("high max maximum up upp haut haute alto superi* 975 95pct q975 q95 p95 p975")
INTERVAL = Words("ci ic cl conf confidence interval bound limit limite borne pct of")

MEAN_LENGTH = Words(
    "meanlen* lengthmean lenmean avglen* averagelength meansize lmean meanl lbar ml tallamedia longitudmedia "
    "taillemoyenne longueurmoyenne mittlerelange comprimentomedio *平均体長*"
)
REFERENCE_LENGTH = Words("lref referencelength lfem lfm")
INVERSE = Words("inversef invf finv finverse 1f")


def is_uncertainty(name: str) -> bool:
    return any(kind(name) for kind in (CV, SE, VARIANCE, LOWER, UPPER)) or bool({"ci", "ic"} & set(terms(name)))


def numerator(name: str) -> tuple[str, str]:
    """A name up to its "per" or slash, and the rest. An amount a year is not a rate."""
    parts = re.split(r"(?i)/|(?<![a-z])p[eoa]r(?![a-z])|(?-i:(?<=[a-z])Per(?=[A-Z]))", name, maxsplit=1)
    top, bottom = (*parts, "")[:2]
    return top, "" if YEARS.are_all_of(bottom) or (bottom[:1].isdigit() and not EFFORT_UNIT(bottom)) else bottom


def names_an_index(name: str) -> bool:
    top, bottom = numerator(name)
    if (CATCHES(top) or LANDINGS(top)) and EFFORT_UNIT(bottom):
        return True
    bare = without_brackets(name)
    usual = "".join(word for word in words(bare) if word not in UNIT_WORDS and not word.isdigit())
    return usual in INDEX.names.split() or ABUNDANCE(bare) or STANDARDISED.are_all_of(name)


def names_effort(name: str) -> bool:
    top = numerator(name)[0]
    counted = EFFORT_UNIT.are_all_of(" ".join(_COUNTED.others(without_brackets(top))))
    return (EFFORT(top) or counted or top == "E") and not any(no(name) for no in (is_uncertainty, LOG, LIMIT, CATCHES))


def why_no_catch(name: str) -> str:
    """What a column is instead, if its name rules out a catch."""
    if LIMIT(name):
        return "advice, a limit or a prediction, not a catch"
    if RATIO(name) or numerator(name)[1]:
        return "a rate or a ratio"
    if EFFORT(name) or names_effort(name):
        return "effort"
    of_stock = _BIOMASS(name) and not (CATCHES(name) or LANDINGS(name))
    if of_stock or NOT_A_WEIGHT(without_brackets(name)) or names_an_index(name) or is_uncertainty(name) or LOG(name):
        return "neither a catch nor an index"
    return ""


def names_a_catch(name: str) -> bool:
    return bool(CATCH.fit(name) or CATCHES(name) or LANDINGS(name)) and not why_no_catch(name)
