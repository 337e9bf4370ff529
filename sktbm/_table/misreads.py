"""Signs that a column which keeps its values was meant to be read otherwise."""

import re
from collections.abc import Hashable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from sktbm._table.choice import NEARLY_ALL, ambiguity, likely_forms, outnumbers_bins
from sktbm._table.column_names import names_a_time, names_an_id
from sktbm._table.column_stats import MOST_BINS, ColumnStats
from sktbm._table.time_text import LOOSE, find_odd, forms_of, read_text
from sktbm._text import counted, spell

_UNIT = r"\s?[$€£¥%]?\s?"
_NUMBER = re.compile(
    rf"\s*[-+(]?{_UNIT}-?(?=[.,]?\d)(\d{{1,3}}([.,'\s]\d{{3}}){{1,2}}|\d*)"
    rf"([.,]\d+([eE][-+]?\d+)?)?{_UNIT}\)?\s*"
)
# What whole numbers, which are ids, do not have.
_AMOUNT = re.compile("[.,$€£¥%]")
_CLOCK_WITHIN = re.compile(r"(^|[\sT])\d+:\d\d(:\d\d)?($|[\s.,Z+-])")
# The zeros of "007", "A007" and "7.0".
_IDLE_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0+$")
# Spaces that look like the plain one, and marks that cannot be seen at all.
_SPACES = str.maketrans("\u00a0\u2007\u202f", "   ", "\u200b\ufeff")
# The years 1990 to 2049, in days since 1970.
_FIRST_DAY, _LAST_DAY = 7305, 29_220
_PER_DAY = {unit: 86_400 * 1000**at for at, unit in enumerate(["s", "ms", "us", "ns"])}
# Spreadsheets count days from 1899-12-30.
_SERIAL_OF_1970 = 25_569


def reading_warning(keys: np.ndarray, n_rows: np.ndarray, is_label: bool) -> str | None:
    """Say what else the distinct `keys` may be; a label's type rules out numbers."""
    if len(keys) and isinstance(keys[0], str):
        texts, n_rows = keys[keys != ""], n_rows[keys != ""]
        if not len(texts):
            return None
        return _warning_for_times(texts, n_rows) or (
            None if is_label else _warning_for_amounts(texts)
        )
    if is_label or not len(keys) or keys.dtype.kind not in "fO":
        return None
    if not isinstance(keys[0], Real | Decimal):
        return None
    numbers = keys.astype(np.float64)
    if (odd := numbers != np.floor(numbers)).any():
        return (
            f"is kept as ids, as it is whole in all but "
            f"{counted(int(n_rows[odd].sum()), 'row')}, such as {spell(keys[odd][0])}. "
            "Correct those, or give it a count in bins if it holds amounts."
        )
    return None


def time_warning(name: Hashable, numbers: np.ndarray) -> str | None:
    """Recognise Unix times and spreadsheet serials, by some of their sorted values."""
    column = "column"
    if numbers.dtype.kind in "OU":
        # They may have been read as text, or come from a database as decimals.
        numbers, column = _as_numbers(numbers), "pandas.to_numeric(column)"
    if len(numbers) < 2 or numbers.dtype.kind not in "iuf" or names_an_id(name):
        return None
    is_named, numbers = names_a_time(name), numbers.astype(np.float64)
    # A few may stand for an unknown time, as 0 does.
    ends = np.quantile(numbers, [0.05, 0.95], method="nearest")

    def fit(days: np.ndarray) -> bool:
        return bool(days[0] >= _FIRST_DAY and days[1] < _LAST_DAY)

    for unit, per_day in _PER_DAY.items():
        # Running numbers lie closer together, and random ones further apart.
        is_likely = (
            max(20 * len(numbers), per_day / 24) < np.ptp(ends) < 15 * 365 * per_day
        )
        if fit(ends / per_day) and (is_named or (is_likely and len(numbers) > 8)):
            what, options = "Unix times", f"unit={unit!r}"
            break
    else:
        # Whole numbers or cents in that range are as likely to be codes or salaries.
        has_clock = np.mean(numbers.round(2) != numbers) > 0.5
        if not (fit(ends - _SERIAL_OF_1970) and (is_named or has_clock)):
            return None
        what, options = "a spreadsheet's dates", "unit='D', origin='1899-12-30'"
    return (
        f"looks like {what}, such as {spell(ends[0])}, but is not read as times. "
        f"Convert it, as with pandas.to_datetime({column}, {options}). To keep it "
        "so, give it None or a count in bins."
    )


def _as_numbers(keys: np.ndarray) -> np.ndarray:
    """Read text or decimals, unless one of them is no number."""
    try:
        return np.asarray_chkfinite(keys[keys != ""], np.float64)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)


def padding_warning(keys: np.ndarray) -> str | None:
    """Find two of the distinct `keys` that differ only by padding."""
    if not len(keys) or not isinstance(keys[0], str):
        return None
    texts = keys.tolist()
    forms = [(t if t.isascii() else t.translate(_SPACES)).strip() for t in texts]
    if forms == texts:
        return None
    firsts: dict[str, str] = {}
    for text, form in zip(texts, forms, strict=True):
        if (other := firsts.setdefault(form, text)) != text:
            return (
                f"has the values {other!r} and {text!r}, which count as two, though "
                "they differ only by padding or a no-break space. Clean the text, as "
                "with str.strip, or give it None in bins."
            )
    return None


def find_new_fraction(new: np.ndarray, known: np.ndarray) -> Any:
    """Give a `new` number with a fraction, if all the `known` ones are whole."""
    if not (len(new) and len(known)) or new.dtype.kind not in "fO":
        return None
    if not isinstance(new[0], Real | Decimal):
        return None
    later, before = (numbers.astype(np.float64) for numbers in (new, known))
    fractions = new[later != np.floor(later)]
    return (
        fractions[0] if len(fractions) and (before == np.floor(before)).all() else None
    )


def have_lost_digits(keys: np.ndarray) -> bool:
    """Tell whether floats are whole, and too large to tell integers apart."""
    if keys.dtype.kind != "f" or (keys != np.floor(keys)).any():
        return False
    sizes = np.abs(keys[np.isfinite(keys)])
    return bool((sizes >= 2.0 ** (np.finfo(keys.dtype).nmant + 1)).any())


def find_near_match(keys: np.ndarray, is_known: np.ndarray, known: np.ndarray) -> Any:
    """Give a later key and its like in `fit`, if most keys differ only in form."""
    n_exact = np.count_nonzero(is_known)
    if 2 * n_exact >= len(keys) or not len(known):
        return None
    is_text = isinstance(keys[0], str)
    are_floats = (
        keys.dtype.kind == known.dtype.kind == "f" and keys.dtype != known.dtype
    )
    if not (is_text or are_floats):
        return None
    by_form, new = dict(zip(_loosen(known), known, strict=True)), keys[~is_known]
    pairs = [
        (key, by_form[form])
        for key, form in zip(new, _loosen(new), strict=True)
        if form in by_form
    ]
    is_telling = len(pairs) > n_exact and 2 * (len(pairs) + n_exact) > len(keys)
    return min(pairs) if is_telling else None


def _loosen(keys: np.ndarray) -> Sequence[Any]:
    if keys.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return keys.astype(np.float32).tolist()
    return [_IDLE_ZEROS.sub("", key.strip().casefold()) for key in keys]


def _sample(texts: np.ndarray) -> np.ndarray:
    return texts[:: len(texts) // 100 + 1]


def _warning_for_times(texts: np.ndarray, n_rows: np.ndarray) -> str | None:
    sample = _sample(texts)
    fits = [[form for form in forms_of(text) if form is not LOOSE] for text in sample]
    if np.mean(list(map(bool, fits))) <= NEARLY_ALL:
        has_clock = np.mean([bool(_CLOCK_WITHIN.search(text)) for text in sample])
        if has_clock <= NEARLY_ALL or len(texts) <= MOST_BINS:
            return None
        return (
            f"looks like times or durations, but is kept as text, since {texts[0]!r} "
            "is in no known form. Parse it first, or give it None in bins."
        )
    stats = ColumnStats.of_text(texts, n_rows, read_text(texts.tolist()))
    if forms := likely_forms(stats):
        if len(forms) == 1 or not outnumbers_bins(stats):
            return None
        return f"is kept as text, since it {ambiguity(forms)}, or give it None in bins."
    if stats.kind not in ("other", "text"):
        return None  # It shares its values with a column that has no times.
    odd = find_odd(texts)
    why = "only some have a time zone" if odd is None else f"{odd!r} is none"
    if odd and set(forms_of(odd)) - {LOOSE}:
        why = f"{odd!r} is not in the form of the others"
    return (
        f"looks like times, but is kept as text, since {why}. Correct such values or "
        "make them missing, or give it None in bins."
    )


def _warning_for_amounts(texts: np.ndarray) -> str | None:
    sample = _sample(texts)
    numbers = [text for text in sample if _NUMBER.fullmatch(text)]
    amounts = [text for text in numbers if _AMOUNT.search(text)]
    # A column has only a few ways to say "unknown", however few its numbers are.
    n_odd = len(sample) - len(numbers)
    are_numbers = n_odd < len(numbers) and n_odd <= max(
        len(sample) * (1 - NEARLY_ALL), 2
    )
    if not are_numbers or len(amounts) <= len(numbers) * (1 - NEARLY_ALL):
        return None
    odd = next((text for text in texts if not _NUMBER.fullmatch(text)), None)
    why = f"it is text such as {amounts[0]!r}" if odd is None else f"{odd!r} is none"
    return (
        f"looks like numbers, but is kept as ids, since {why}. Convert it, as with the "
        "reader's options for missing values and the decimal mark, or give it None in "
        "bins."
    )
