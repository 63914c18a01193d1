"""Numbers as summaries print them."""

import math


def figure(value: float, digits: int = 4) -> str:
    """Four significant digits at any scale."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else str(value)
    return f"{value:#.{digits}g}".rstrip(".")


def p_value(value: float, digits: int = 4) -> str:
    return "<1e-300" if value < 1e-300 else figure(value, digits)


def interval_headings(alpha: float) -> list[str]:
    return [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.6g}]"]
