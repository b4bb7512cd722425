"""What exports call their columns.

Each list is in order of preference, and without case, spaces or punctuation.
"""

_TIME = """timestamputc datetimeutc timeutc utctime utc timestamp datetime sourcetimestamp time ts
localtime timelocal timestamplocal eventtime sampletime epoch unixtime timestring dateandtime
sourcetime tstamp zeitstempel horodatage horodate fechahora dataora datahora tijdstempel datumzeit
datumuhrzeit dateheure uhrzeit zeit heure hora ora tijd date datum fecha"""
_TAG = """tagname tag pointname point meterid meter tagid pointid id name signal varname variable
variablename signalname nodeid displayname path tagpath historianid pointtag itemid itemname item
field measurementid measurement measurand channel sensor sensorid datapoint metric key mrid
messstelle messpunkt datenpunkt signalid"""
_VALUE = """value val reading varvalue valuey realvalue floatvalue doublevalue numericvalue
analogvalue analoguevalue measuredvalue pointvalue tagvalue rawvalue datavalue vvalue pv wert
messwert valeur valor valore waarde"""
_QUALITY = """dataquality quality qual qualityflag qualityflags qualitycode qualitydetail opcquality
statuscode validity valuestatus valuequality pointquality tagquality datastatus qds gültigkeit
gueltigkeit calidad qualidade kwaliteit validité validite"""

TIME = _TIME.split()
TAG = _TAG.split()
VALUE = _VALUE.split()
QUALITY = _QUALITY.split()
# These also name other things, so what the column holds must bear them out.
MAYBE_QUALITY = ["status", "flag", "flags", "state", "q", "sts", "zustand", "statut", "estado"]

DATE = ["date", "datum", "fecha", "data", "day", "jour"]
TIME_OF_DAY = ["time", "localtime", "timeofday", "uhrzeit", "zeit", "heure", "hora", "ora", "tijd"]
ZONE = [
    "timezone",
    "tz",
    "zone",
    "utcoffset",
    "tzoffset",
    "timezoneoffset",
    "gmtoffset",
    "zeitzone",
]
TIME_PARTS = {
    "year": ["year", "yyyy", "yr", "jahr", "année", "annee", "año", "anno", "ano"],
    "month": ["month", "mon", "mo", "monat", "mois", "mes", "mese"],
    "day": ["day", "dd", "dayofmonth", "tag", "jour", "día", "dia", "giorno"],
    "hour": ["hour", "hours", "hh", "hr", "stunde", "heure", "hora", "ora"],
    "minute": ["minute", "minutes", "min", "mi", "minuto"],
    "second": ["second", "seconds", "sec", "ss", "sekunde", "seconde", "segundo", "secondo"],
    "millisecond": ["millisecond", "milliseconds", "millis", "millitm", "msec", "ms"],
}

# Columns of true and false, with the answer that lets a reading through. The pairs of letters are
# the quality bits of IEC 60870-5.
_BAD_IF = """bad invalid questionable suspect substituted estimated held entered stale blocked
overflow nottopical commlost iv nt sb bl ov"""
_YES_NO = dict.fromkeys(("good", "valid", "online"), True) | dict.fromkeys(_BAD_IF.split(), False)


def good_answer(word: str) -> bool | None:
    """For a column of true and false, the answer that is good. None for any other column."""
    return _YES_NO.get(word.removeprefix("is"))


def is_quality(word: str) -> bool:
    # Qualität, qualité and qualità, also when their last letters are in an unknown code page.
    return word in QUALITY or "qualit" in word
