"""Find the day of a time that states its own zone, such as 2024-01-10T23:30:00-05:00, in the study's time zone."""

from supplymix.tasks import duck

# The groups are the hour, the minute, AM or PM, and the offset's sign, hours and minutes. A zone that has only a name,
# such as CST, is not matched, since such names are not unique.
_ZONED_TIME = (
    r"(?i)[ T,](\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)? ?([AP]M)? ?"
    r"(?:Z|UTC|GMT|(?:UTC|GMT)? ?([-+])([01]?\d):?(\d\d)?)(?: ?[(\[].*)? *$"
)


def has_zone_sql(cell: str) -> str:
    """Return SQL that tells whether a cell's time states a zone. The test for a colon spares most cells the pattern."""
    return f"CASE WHEN contains({cell}, ':') THEN regexp_matches({cell}, '{_ZONED_TIME}') ELSE false END"


def local_day_sql(written_day: str, cell: str, timezone: str) -> str:
    """Return SQL for the cell's day in `timezone`, given SQL for the day as it is written."""
    parts = f"regexp_extract({cell}, '{_ZONED_TIME}', ['hour', 'minute', 'half', 'sign', 'hours', 'minutes'])"

    def number(part: str) -> str:
        return f"coalesce(TRY_CAST(({parts}).{part} AS INTEGER), 0)"

    hour = (
        f"CASE upper(({parts}).half) WHEN 'AM' THEN {number('hour')} % 12 WHEN 'PM' THEN {number('hour')} % 12 + 12 "
        f"ELSE {number('hour')} END"
    )
    offset = f"CASE ({parts}).sign WHEN '-' THEN -1 ELSE 1 END * (60 * {number('hours')} + {number('minutes')})"
    moment = f"({written_day})::TIMESTAMP + to_minutes(60 * {hour} + {number('minute')} - {offset})"
    if timezone != "UTC":
        moment = f"timezone({duck.literal(timezone)}, timezone('UTC', {moment}))"
    return f"CASE WHEN {has_zone_sql(cell)} THEN ({moment})::DATE ELSE {written_day} END"
