"""The date in a time stamp, in every order of day, month and year that it can be read in."""

import re
from datetime import date, datetime

from loopwright.logs.naming.names import words_of

ORDERS = {"year-first": "{year} %m %d", "day-first": "%d %m {year}", "month-first": "%m %d {year}"}

# strptime knows month names only in the language of the process, not in that of the file.
_MONTH_NAMES = (
    "jan ene gen",
    "feb fev",
    "mar mrz maer mrt",
    "apr avr abr",
    "may mai mei mag maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez dic",
)
_MONTHS = {stem: month for month, stems in enumerate(_MONTH_NAMES, 1) for stem in stems.split()}
_EPOCH = date(1970, 1, 1)


def days_since_1970(text: str, order: str) -> int | None:
    """`order` matters only where the text leaves it open: 2024-03-05 and 5 Mar 2024 read alike in all."""
    numbers = re.findall(r"[0-9]+", text)
    months = [month for word in words_of(text) if (month := _MONTHS.get(word[:4]) or _MONTHS.get(word[:3]))]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and months:
        numbers.insert(1, str(months[-1]))
        order = "day-first"
    if len(numbers) != 3:
        return None
    if len(numbers[0]) == 4:
        order = "year-first"
    year = numbers[0] if order == "year-first" else numbers[2]
    layout = ORDERS[order].format(year="%Y" if len(year) == 4 else "%y")
    try:
        return (datetime.strptime(" ".join(numbers), layout).date() - _EPOCH).days
    except ValueError:
        return None
