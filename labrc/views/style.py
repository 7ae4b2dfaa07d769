"""The names and colours of the methods, alike in tables, figures and the window."""

# Okabe and Ito's palette, which colour-blind readers can tell apart.
METHOD_COLOURS = {
    "unshifted": "#888888",
    "rrqr": "#0072B2",
    "greedy": "#009E73",
    "random": "#D55E00",
    "all": "#CC79A7",
    "input_only": "#E69F00",
}
METHOD_NOTES = {
    "unshifted": "the nodes alone",
    "rrqr": "picked by pivoted QR",
    "greedy": "picked for this target",
    "random": "mean of 20 draws",
    "all": "every node and shift",
    "input_only": "no reservoir",
}


def plain(text: str) -> str:
    """Users' text as a label: matplotlib would take a pair of dollar signs for a formula."""
    return text.replace("$", r"\$")


def short_label(text: str) -> str:
    """One line that fits beside a tick. Names often differ only at one end, so both stay."""
    line = "".join(char if char.isprintable() else " " for char in text)
    return line if len(line) <= 18 else f"{line[:10]}…{line[-7:]}"


def percent(share: float) -> str:
    """With as many places as keep a few errors from reading as 100%."""
    places = next((n for n in range(1, 6) if share >= 1 or round(100 * share, n) < 100), 1)
    return f"{share:.{places}%}"


def interval_text(shares: tuple[float, float]) -> str:
    return f"{percent(shares[0])[:-1]} to {percent(shares[1])}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
