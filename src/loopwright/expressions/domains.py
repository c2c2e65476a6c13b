"""Where functions have no value or no slope, and how a term that is switched off is kept away from there."""

from loopwright.expressions.graph import ONE, ZERO, Call, Expression, Number, simplified

# Every function has a value and a slope at this argument.
HARMLESS = 0.5
CONTINUOUS_KINKS = ("abs", "min", "max", "clip")
# A function that only machine code knows: a weight times a value, which is zero with the weight even if that is NaN.
GATE = "gate"
JUMPS = ("sign", "below")
KINKED = (*CONTINUOUS_KINKS, *JUMPS)


def is_nonzero(value: Expression) -> Expression:
    """1 where the value is not zero, and 0 where it is."""
    return simplified("below", ZERO, simplified("abs", value))


def blend(switch: Expression, if_on: Expression | float, if_off: Expression | float) -> Expression:
    """One of two finite values, exactly, by a switch that is 1 or 0."""
    return switch * if_on + (ONE - switch) * if_off


def is_whole_power(node: Call) -> bool:
    """Whether it raises to a number that any base can take."""
    exponent = node.arguments[-1]
    return node.function == "^" and isinstance(exponent, Number) and exponent.value >= 0 and exponent.value.is_integer()


def domain_margin(node: Call) -> Expression | None:
    """What is zero on the edge of a call's domain, or at its poles. None if it has a value everywhere."""
    first = node.arguments[0]
    match node.function:
        case "sqrt" | "log" | "log10":
            return first
        case "^" if not is_whole_power(node):
            return first
        case "/":
            return node.arguments[1]
        case "tan":
            return simplified("cos", first)
        case "asin" | "acos" | "atanh":
            return 1 - first * first
    return None


def is_root(node: Call) -> bool:
    """Whether it is a power that is zero at zero and has no value below, as a square root is."""
    exponent = node.arguments[-1]
    is_positive_power = node.function == "^" and isinstance(exponent, Number) and exponent.value > 0
    return node.function == "sqrt" or (is_positive_power and not is_whole_power(node))


def has_steep_edge(node: Call) -> bool:
    """Whether a call may have a value but no slope on the edge of its domain, as a square root has at zero."""
    if node.function != "^":
        return node.function in ("sqrt", "asin", "acos")
    exponent = node.arguments[1]
    return not isinstance(exponent, Number) or 0 < exponent.value < 1
