"""Numbers as the report writes them."""

from sktbm._text import times

# Many columns multiply up to lifts whose digits tell a reader nothing.
HUGE = 1e9


def percent(share: float) -> str:
    """Write a share so that neither some nor nearly all round to an absolute."""
    if 0 < share < 0.0005:
        return "<0.1%"
    if 0.995 <= share < 1 - 1e-9:
        return ">99%"
    return f"{share:.1%}" if 0 < share < 0.0995 else f"{share:.0%}"


def amount(number: float, other: float | None = None) -> str:
    """Write a total or a mean, with enough digits to tell it from an `other`."""

    def write(figure: float, digits: int) -> str:
        return (
            f"{figure:,.0f}"
            if 10 ** (digits - 1) <= abs(figure) < 1e15
            else f"{figure:,.{digits}g}"
        )

    apart = (
        n for n in range(3, 17) if other is None or write(number, n) != write(other, n)
    )
    return write(number, next(apart, 3))


def ratio(lift: float) -> str:
    """Write a lift; a fraction is easier to grasp than 0.004."""
    if not lift:
        return "0×"
    return times(lift) if lift > 0.1 else f"1/{1 / lift:,.0f}"


def factor(lift: float) -> str:
    """Write a lift that "times" follows."""
    if lift >= HUGE:
        return f"over {HUGE:,.0f}"
    return f"{lift:,.{1 + (lift < 1.1)}f}"
