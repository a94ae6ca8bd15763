"""Numbers as a reader expects them. It is apart from tables.py, so that a plot loads no SciPy."""

PLAIN_EXPONENTS = range(-6, 12)  # beyond these, the zeros would be too many to count


def format_number(value: float, digits: int, *, with_zeros: bool = False) -> str:
    """To so many digits, as 39,680 and not 3.968e+04. Trailing zeros stay only `with_zeros`."""
    mantissa, _, exponent = f"{value + 0.0:.{digits - 1}e}".partition("e")
    if not exponent:  # it is not finite
        return mantissa
    if int(exponent) in PLAIN_EXPONENTS:
        decimals = max(0, digits - 1 - int(exponent))
        mantissa, exponent = f"{float(f'{mantissa}e{exponent}'):,.{decimals}f}", ""
    if "." in mantissa and not with_zeros:
        mantissa = mantissa.rstrip("0").rstrip(".")
    return f"{mantissa}e{exponent}" if exponent else mantissa
