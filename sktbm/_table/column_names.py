"""What the words in a column's name suggest that it holds."""

import itertools
import re
from collections.abc import Hashable

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")
_ID = re.compile(r"ids?|no|nr|key|code|number")
# Compounds count, as in "orderdate", but not words such as "candidate" and "lifetime".
_TIME = re.compile(
    r"(?!\w*(idate|mandate|modate|(life|over|run|down|up|part|full|mari)time)s?$)"
    r"(\w*(time|date|datum|stamp|epoch)s?|(time|date|datum)(of\w+|utc|local|ms)"
    r"|when|created|updated|modified)"
)
_TIME_AT_END = re.compile(r"ts?|day|at|on")
_AMOUNT = re.compile(
    r"(amount|amt|balance|budget|cent|cost|dollar|earning|eur|euro|fare|fee|income|paid"
    r"|price|profit|rent|revenue|salary|salaries|sales|spend|usd|wage|byte|charge|gbp"
    r"|payment|wealth)s?"
)
# Other words may make it a category, as in "cost_center" and "sales_rep".
_QUALIFIER = re.compile(r"annual|avg|due|each|gross|max|mean|min|monthly|net|sum|total")


def names_an_id(name: Hashable) -> bool:
    """Tell whether a name ends as "user_id" and "zipCode" do."""
    return any(map(_ID.fullmatch, _words(name)[-1:]))


def names_a_time(name: Hashable) -> bool:
    """Tell whether a name is like "order_date" or "createdAt"."""
    words = _words(name)
    return any(map(_TIME.fullmatch, words)) or any(
        map(_TIME_AT_END.fullmatch, words[-1:])
    )


def names_an_amount(name: Hashable) -> bool:
    """Tell whether a name is like "unit_price", "amount_due" or "cost_per_day"."""
    before_per = itertools.takewhile(lambda word: word != "per", _words(name))
    words = [word for word in before_per if not _QUALIFIER.fullmatch(word)]
    return any(map(_AMOUNT.fullmatch, words[-1:]))


def _words(name: Hashable) -> list[str]:
    return [word.lower() for word in _WORD.findall(str(name))]
