"""What columns are called. A known name spares the user a question; any other is judged by its cells."""

import re

from chainwright.inputs.readers.units import is_unit, unit_in_name, words_of

SUBJECT_COLUMNS = ("ID", "subject", "patient", "animal", "individual")
VALUE_COLUMNS = ("value", "measurement", "DV", "observation", "Y")
AMOUNT_COLUMNS = ("amount", "AMT", "dose", "dose amount")
SKIP_COLUMNS = ("MDV", "ignored observation")
DOSE_COLUMNS = {
    "event": ("EVID", "event ID"),
    "into": ("into", "CMT", "compartment", "ADM", "administration ID", "ADMID", "route"),
    "rate": ("rate", "infusion rate"),
    "duration": ("duration", "DUR", "TINF", "infusion duration", "infusion time"),
    "interval": ("interval", "II", "interdose interval", "dosing interval"),
    "additional": ("additional", "ADDL", "additional doses"),
    "count": ("number of doses",),
    "end": (),
    "steady_state": ("SS", "steady state"),
}
"""Our names for columns, NONMEM's and Monolix's, by what the columns hold."""

_NUMBERED = "(?:id|n|no|nr|num|number|code)"


class Kind:
    """Names that match `whole` once all but letters and digits are dropped, or have one of `words`."""

    def __init__(self, whole: str = "(?!)", words: str = "") -> None:
        self._whole, self._words = re.compile(whole), set(words.split())

    def __contains__(self, name: str) -> bool:
        words = words_of(name)
        return bool(self._whole.fullmatch("".join(words))) or not self._words.isdisjoint(words)


SUBJECT = Kind(
    r"[sp]?id|(?:pt|pat)(?:id|no|nr)|(?:u?subj(?:ect)?|patient|participant|volunteer|indiv(?:idual)?|person"
    rf"|animal|mouse|rat|dog|monkey|donor){_NUMBERED}?"
)
STUDY = Kind(rf"(?:stud|study|site|centre|center|cohort|protocol|trial){_NUMBERED}?")
OCCASION = Kind(rf"(?:occ|occasion|a?period){_NUMBERED}?\d?")
VISIT = Kind(rf"(?:a?visit|cycle|session|phase){_NUMBERED}?|(?:dose|dos|sample){_NUMBERED}")
REPLICATE = Kind(
    r"(?:bio|tech)?(?:rep|repl|replicate|repeat)\d*|exp|expt",
    "rep replicate repeat well plate run trial sample tube vial flask dish culture batch lot gel blot lane",
)
REMARK = Kind(words="note notes comment comments remark remarks operator analyst technician nurse initials")
BOOKKEEPING = Kind(r"c|x|no|nr|num|n|rec|seq|ref|unnamed\d*", "row line record index source file flag qc")
CHARACTERISTIC = Kind(
    r"e?gfr|crcl|clcr|s?cr|creat|alb|alt|ast|bili|hct|hgb?|apgr|ffm|lb[mw]|[ab]?wg?t|bw|hg?t|pma|pna|ga",
    "age sex gender race ethnic ethnicity weight height bmi bsa smoker smoking country creatinine albumin",
)
TREATMENT = Kind(
    "cellline|celltype",
    "treatment treated trt group condition arm dose drug compound genotype strain stimulus ligand inhibitor",
)
AMOUNT = Kind(r"dose\w*", "dose amt amount")
ROUTE = Kind("iv|oral|po", "route adm cmt compartment")
DELAY_OR_SHARE = Kind(r"a?lag(?:t|time)?\d*|tlag\d*|f\d+|bio(?:av\w*)?|frel", "lag delay bioavailability")
SCHEDULE = Kind(
    r"tau|doses|ndoses?|tk0|tinf\w*|inf(?:dur|time|rate)\w*|(?:end|stop)(?:time)?|reset|washout",
    "infusion infused duration dur interval frequency freq regimen repeats steady",
)
MODELLED_INFUSION = Kind(r"(?:d|r|dur|rate?)\d")
CIRCUMSTANCE = Kind(
    r"(?:cal|calendar)?year|yr",
    "fed food meal fasted fasting form formulation cage room ward temperature temp version",
)
DESCRIPTIVE = (
    *(SUBJECT, STUDY, OCCASION, VISIT, REPLICATE, REMARK, BOOKKEEPING, CHARACTERISTIC, TREATMENT),
    *(AMOUNT, ROUTE, DELAY_OR_SHARE, SCHEDULE, MODELLED_INFUSION, CIRCUMSTANCE),
)
"""A name of one of these kinds says what its column holds."""
SPAN = Kind(words="over during hours minutes seconds")
INFUSED = Kind(words="infusion infused drip")
REPEATED = Kind(r"[bqt]id|[bt]ds|qd|q\d+[hdw]|every\w+", "daily weekly twice")
"""These two kinds are of cells, and not of headings."""
_CLOCK_NAMES = r"ta[fl]?d|ts[fl]d|n?tim|ntime|nomtime|rtime|[a]?dy|dtc|\w+dtc"
_TIME = Kind(_CLOCK_NAMES, "time date datetime timepoint")
_CLOCK = Kind(
    rf"{_CLOCK_NAMES}|time\w*|(?:study)?(?:day|week|month)|hour",
    "date datetime timepoint nominal planned scheduled actual clock elapsed relative since after post",
)
_SYNONYMS = ("wt wgt weight bw bwt bodyweight", "ht height", "crcl clcr", "sex gender")


def are_alike(column: str, name: str) -> bool:
    """Whether a column is named like a value of the model, as `wt`, `WT_kg` and `Body weight` are like WT."""
    words, plain = words_of(column), "".join(words_of(name))
    spellings = {"".join(words[:count]) for count in range(1, len(words)) if is_unit("/".join(words[count:]))}
    return any(
        x == plain or any({x, plain} <= {*one.split()} for one in _SYNONYMS)
        for x in {"".join(words), *spellings}
    )


def is_time(name: str) -> bool:
    return name in _TIME or bool(unit_in_name(name))


def is_clock(name: str) -> bool:
    """Whether it names a moment, as `nominal time` does. `pump time` and `minutes` may name a duration."""
    return name in _CLOCK
