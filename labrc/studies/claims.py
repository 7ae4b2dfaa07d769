"""What the paper states, set beside what its studies give here."""

from collections.abc import Iterable, Iterator

import numpy as np

from labrc.studies.results import Claim, Curve, Part

SYSTEMS = ("lorenz", "rossler")
_PAPER_PEAKS_PCT = (55, 68)
_PEAK_TOLERANCE_PCT = 15

_Parts = dict[str, list[Curve]]


def paper_claims(parts: list[Part]) -> list[Claim]:
    curves = {part.name: part.curves for part in parts}
    return [
        *_improvement_claims(curves),
        *_selection_claims(curves),
        *_unplotted_claims(curves),
        *_mask_claims(curves),
    ]


def _listed(values: Iterable[float], pattern: str = "{:.3g}") -> str:
    return " / ".join(map(pattern.format, values))


def _by_system(values: Iterable[Iterable[float]], pattern: str) -> str:
    pairs = zip(SYSTEMS, values, strict=True)
    return "; ".join(f"{system.title()} {_listed(row, pattern)}" for system, row in pairs)


def _improvement_claims(parts: _Parts) -> Iterator[Claim]:
    loop, tanh = (
        np.array([[max(c["improvement_pct"]) for c in parts[f"{kind}-{s}"]] for s in SYSTEMS])
        for kind in ("loop", "tanh")
    )
    yield Claim(
        subject="Loop, Lorenz: peak improvement of RRQR over random",
        paper=_listed(_PAPER_PEAKS_PCT, "{}%"),
        ours=_listed(loop[0], "{:.0f}%"),
        rule=f"within {_PEAK_TOLERANCE_PCT} points",
        holds=bool((abs(loop[0] - _PAPER_PEAKS_PCT) <= _PEAK_TOLERANCE_PCT).all()),
    )
    yield Claim(
        subject="Loop, Rossler: peak improvement",
        paper="more modest",
        ours=_listed(loop[1], "{:.0f}%"),
        rule="above 0, below Lorenz's",
        holds=bool(((loop[1] > 0) & (loop[1] < loop[0])).all()),
    )
    yield Claim(
        subject="Tanh: peak improvement",
        paper="larger than the loop's",
        ours=_by_system(tanh, "{:.0f}%"),
        rule="above the loop's",
        holds=bool((tanh > loop).all()),
    )
    yield Claim(
        subject="Tanh: Lorenz against Rossler",
        paper="Lorenz improves more",
        ours=f"Lorenz leads by {_listed(tanh[0] - tanh[1], '{:+.0f}')} points",
        rule="on both targets",
        holds=bool((tanh[0] > tanh[1]).all()),
    )


def _selection_claims(parts: _Parts) -> Iterator[Claim]:
    lorenz = parts["loop-lorenz"]
    keeps = lorenz[0]["keep"]
    fewest = {method: [c[method][0] for c in lorenz] for method in ("rrqr", "random")}
    unshifted = [c["unshifted"] for c in lorenz]
    yield Claim(
        subject=f"Loop, Lorenz: NRMSE at keep = {keeps[0]}",
        paper="RRQR and random lose to unshifted",
        ours=f"RRQR {_listed(fewest['rrqr'])}; random {_listed(fewest['random'])}; "
        f"unshifted {_listed(unshifted)}",
        rule="on both targets",
        holds=bool((np.array(list(fewest.values())) > unshifted).all()),
    )
    least = [min(c["improvement_pct"][:-1], default=0) for c in lorenz]
    yield Claim(
        subject="Loop, Lorenz: least improvement short of all columns",
        paper="RRQR always beats random",
        ours=_listed(least, "{:.1f}%"),
        rule="above 0",
        holds=min(least) > 0,
    )
    every = [c for kind in ("loop", "tanh") for s in SYSTEMS for c in parts[f"{kind}-{s}"]]
    gap_pct = max(abs(c["improvement_pct"][-1]) for c in every)
    yield Claim(
        subject="All columns kept",
        paper="RRQR and random meet",
        ours=f"they differ by {gap_pct:.2g}%",
        rule="under 0.1%, as both are then one readout",
        holds=gap_pct < 0.1,
    )
    ratios = {
        keep: [c["rrqr"][point] / c["greedy"][point] for c in lorenz]
        for point, keep in enumerate(keeps[:2])
    }
    yield Claim(
        subject="Loop, Lorenz: RRQR's NRMSE over greedy's",
        paper="not in the paper",
        ours="; ".join(f"{_listed(r, '{:.1f}')} at keep = {keep}" for keep, r in ratios.items()),
        rule="at least 2",
        holds=min(map(min, ratios.values())) >= 2,
    )


def _unplotted_claims(parts: _Parts) -> Iterator[Claim]:
    curves = parts["max-shift-lorenz"]
    shifts = np.array(curves[0]["max_shift"])
    wins = [np.less(c["rrqr"], c["unshifted"]) for c in curves]
    yield Claim(
        subject=f"Loop, Lorenz: max_shift at which {curves[0]['keep']} RRQR columns beat unshifted",
        paper="only small ones",
        ours=" / ".join(", ".join(map(str, shifts[won])) or "none" for won in wins),
        rule=f"some, and none from {shifts[-3]} up",
        holds=all(won.any() and not won[-3:].any() for won in wins),
    )
    sizes = [parts[f"sizes-{system}"] for system in SYSTEMS]
    nodes = sizes[0][0]["nodes"]
    least = [[min(c["improvement_pct"]) for c in curves] for curves in sizes]
    yield Claim(
        subject=f"Loop, {nodes[0]} to {nodes[-1]} nodes: least improvement",
        paper="similar results up to 800 nodes",
        ours=_by_system(least, "{:.0f}%"),
        rule="above 0",
        holds=min(map(min, least)) > 0,
    )


def _mask_claims(parts: _Parts) -> Iterator[Claim]:
    for number, scale in enumerate(("standardised input", "input in its own units")):
        lorenz, rossler = (parts[f"mask-{system}"][2 * number :][:2] for system in SYSTEMS)
        fractions = lorenz[0]["mask_fraction"]
        best = [fractions[np.argmin(c["unshifted"])] for c in lorenz]
        yield Claim(
            subject=f"Mask, Lorenz, {scale}: fraction with the least error",
            paper="near 0.4",
            ours=_listed(best),
            rule="0.3 to 0.5",
            holds=all(0.3 <= fraction <= 0.5 for fraction in best),
        )
        for quantity, trend, sign in (("entropy", "falls", -1), ("rank", "rises", 1)):
            ends = [(c[0][quantity][0], c[0][quantity][-1]) for c in (lorenz, rossler)]
            yield Claim(
                subject=f"Mask, {scale}: {quantity} from fraction {fractions[0]} to 1",
                paper=trend,
                ours=_by_system(ends, "{:.3g}").replace("/", "to"),
                rule="for both systems",
                holds=all(sign * (last - first) > 0 for first, last in ends),
            )
        symbols = [(min(c[0]["symbols"]), max(c[0]["symbols"])) for c in (lorenz, rossler)]
        yield Claim(
            subject=f"Mask, {scale}: distinct symbols",
            paper="tens",
            ours=_by_system(symbols, "{:.0f}").replace("/", "to"),
            rule="under 100",
            holds=max(map(max, symbols)) < 100,
        )
