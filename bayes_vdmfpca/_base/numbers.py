"""Numbers as a reader wants them."""

import numpy as np


def number(value: float, digits: int = 3) -> str:
    """`digits` significant figures, with an exponent only for very small values."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞" if value > 0 else "−∞"
    text = f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value + 0.0:.{digits}g}"
    return text.replace("-", "−")
