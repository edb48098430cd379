"""Check that a query is one SELECT, and bind the window's days to its parameters."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.sources import Window

FIRST_DAY, LAST_DAY = "first_day", "last_day"
_END_OF_LAST_DAY = "end_of_last_day"
# What an open end is bound as. Every database holds these days, and can still add a year to them.
EARLIEST, LATEST = date(1900, 1, 1), date(2999, 12, 31)

# What is not code: comments, strings and quoted names. Each dialect's own forms are tried before the standard's.
_STANDARD_QUOTING = r"""--[^\n]*|/\*.*?\*/|'[^']*'|"[^"]*\""""
_BRACKETS = r"\[[^\]]*\]"
_OWN_QUOTING = {
    "postgresql": r"\b[eE]'(?:\\.|''|[^'\\])*'|(?<!\w)(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)",
    "mysql": r"""#[^\n]*|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`""",
    "oracle": r"\b[nN]?[qQ]'(?:\[.*?\]|\(.*?\)|\{.*?\}|<.*?>|(?P<mark>\S).*?(?P=mark))'",
    "sqlite": rf"{_BRACKETS}|`[^`]*`",
    "mssql": _BRACKETS,
}
_PARAMETER = re.compile(r"(?<![:\w\]\)]):([^\W\d]\w*)")
# The code before and after :last_day that makes it an upper limit, as in `t <= :last_day` or `:last_day >= t`.
_LIMIT_BEFORE = r"(?is)(?:<=|(?<![<-])>|\bBETWEEN\b(?:(?!\bAND\b).)*\bAND\b)[\s(]*"
_LIMIT_AFTER = r"\s*(?:>=|<(?![=>]))"
# The colons that SQLAlchemy's `text` would take for a parameter, or would strip a backslash from.
_SPECIAL_COLON = re.compile(r"(?<![:\w]):(?=\w+(?![:\w]))|(?<=\\):(?!\w*:)")


@dataclass(frozen=True)
class Statement:
    """A query as SQLAlchemy's `text` takes it, with its parameters' values.

    `cuts_last_day` tells that the query makes a date of its upper limit, which is then that day's first moment.
    """

    sql: str
    parameters: dict[str, date | str]
    cuts_last_day: bool


def uses_window(sql: str) -> bool:
    """Tell whether the query names either of the window's days."""
    return bool({FIRST_DAY, LAST_DAY} & set(_PARAMETER.findall(_code_of(sql, ""))))


def prepare_statement(sql: str, dialect: str, window: Window) -> Statement:
    """Return the statement to run. Raise ValueError unless it is one query, with no parameters but the window's.

    As an upper limit :last_day is that day's last moment, or a timestamp on it would be lost. Elsewhere it is the date,
    or `valid_to >= :last_day` would lose what ends on it.
    """
    code = re.sub(r"[\s;]+$", "", _code_of(sql, dialect))
    _check_only_reads(code)
    first, last = window[0] or EARLIEST, window[1] or LATEST
    values: dict[str, date | str] = {FIRST_DAY: first, LAST_DAY: last}
    values[_END_OF_LAST_DAY] = datetime.combine(last, time.max)
    if dialect == "sqlite":  # it compares dates as text, and hour 24 sorts after every way to write a time
        values = {FIRST_DAY: str(first), LAST_DAY: str(last), _END_OF_LAST_DAY: f"{last}T24:00:00"}

    parts, parameters, cuts_last_day, position = [], {}, False, 0
    for found in _PARAMETER.finditer(code):
        name, before, after = found[1].lower(), code[: found.start()], code[found.end() :]
        if name not in (FIRST_DAY, LAST_DAY):
            advice = did_you_mean(name, (FIRST_DAY, LAST_DAY))
            raise ValueError(f"found :{found[1]}, but the parameters are :{FIRST_DAY} and :{LAST_DAY}.{advice}")
        if name == LAST_DAY:
            if _is_cut_to_date(before, after):
                cuts_last_day = True
            elif _is_upper_limit(before, after):
                name = _END_OF_LAST_DAY
        parameters[name] = values[name]
        parts += [_escaped(sql[position : found.start()]), f" :{name} "]  # with no space, `::date` would hide it
        position = found.end()
    return Statement("".join([*parts, _escaped(sql[position : len(code)])]), parameters, cuts_last_day)


def _code_of(sql: str, dialect: str) -> str:
    """Return the query with spaces over its comments, and quotes over its strings and quoted names."""
    quoting = "|".join(filter(None, [_OWN_QUOTING.get(dialect), _STANDARD_QUOTING]))
    return re.sub(
        quoting,
        lambda found: (" " if found[0].startswith(("--", "/*", "#")) else "'") * len(found[0]),
        sql,
        flags=re.DOTALL,
    )


def _check_only_reads(code: str) -> None:
    """Refuse what could end the read-only transaction, or write outside it. The database refuses the other writes."""
    if ";" in code:
        raise ValueError("found several statements. Write one SELECT; a WITH clause can hold the steps before it.")
    if not re.match(r"(?i)[\s(]*(SELECT|WITH|VALUES|TABLE)\b", code):
        found = re.search(r"\w+", code)
        raise ValueError(f"found {found[0] if found else 'no SQL'}, but a study only reads. Start with SELECT or WITH.")
    # SQL Server needs no semicolon between statements, and MySQL writes a file INTO OUTFILE in any transaction.
    if found := re.search(r"(?i)(?<![.\w])(COMMIT|INTO)\b", code):
        raise ValueError(f"found {found[0]}, but a study only reads. Remove it, or quote it if it is a name.")


def _is_upper_limit(before: str, after: str) -> bool:
    """Tell whether the parameter between these two pieces of code is, by itself, an inclusive upper limit."""
    if re.match(r"[\s)]*[-+|]", after):
        return False
    return bool(re.search(rf"{_LIMIT_BEFORE}(?:CAST\s*\(\s*)?$", before) or re.match(_LIMIT_AFTER, after))


def _is_cut_to_date(before: str, after: str) -> bool:
    """Tell whether the parameter is an upper limit inside `::date`, `CAST(… AS date)` or `date(…)`."""
    forms = (("", r"::\s*date\b"), (r"CAST\s*\(", r"AS\s+date\s*\)"), (r"(?:date|trunc)\s*\(", r"\)"))
    return any(
        re.search(rf"{_LIMIT_BEFORE}{opening}\s*$", before) and re.match(rf"(?i)\s*{closing}(?![\s)]*\+)", after)
        for opening, closing in forms
    )


def _escaped(sql: str) -> str:
    return _SPECIAL_COLON.sub(r"\\:", sql)
