"""One unit or reservoir against given prices: exact dynamic programs, compiled."""
