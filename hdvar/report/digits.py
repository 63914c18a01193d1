"""Numbers as summaries print them."""

import math


def figure(value: float, digits: int = 4) -> str:
    """Write a number with this many significant digits, at any scale."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else str(value)
    return f"{value:#.{digits}g}".rstrip(".")


def supported(values: list[float], low: float, high: float) -> list[str]:
    """Round at the first digit of a quarter of the interval, which is about a standard error."""
    width = (high - low) / 4
    if not 0 < width < math.inf:
        width = max((abs(each) for each in values if math.isfinite(each)), default=0) / 10 or 1.0
    place = math.floor(math.log10(width))

    def rounded(value: float) -> str:
        if value == 0 or not math.isfinite(value):
            return figure(value)
        size = math.floor(math.log10(abs(value)))
        last = max(min(place, size), size - 9)  # At least one digit, and at most ten.
        if last > -6 and size < 9:
            return f"{round(value, -last):,.{max(-last, 0)}f}"
        return f"{value:.{size - last}e}"

    return list(map(rounded, values))


def percentages(values: list[float], low: float, high: float) -> list[str]:
    """Round shares as `supported` does, to whole percents or better. Only 0 and 1 read so."""
    width = 100 * (high - low) / 4
    decimals = min(max(-math.floor(math.log10(width)), 0), 4) if width > 0 else 0
    step = 10.0**-decimals

    def rounded(percent: float) -> str:
        if 0 < percent < step / 2:
            return f"under {step:.{decimals}f}%"
        if 100 - step / 2 <= percent < 100:
            return f"over {100 - step:.{decimals}f}%"
        return f"{percent:.{decimals}f}%" if 0 < percent < 100 else f"{percent:.0f}%"

    return [rounded(100 * value) for value in values]


def p_value(value: float, digits: int = 4) -> str:
    return "<1e-300" if value < 1e-300 else figure(value, digits)


def interval_headings(alpha: float) -> list[str]:
    return [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.6g}]"]
