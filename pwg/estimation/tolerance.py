"""What the estimated error must get below."""

from collections.abc import Mapping

from pwg.case.model import AdaptSettings


def tolerance_of(figures: Mapping[str, float], settings: AdaptSettings) -> float | None:
    """From a level's columns. Where both tolerances are given, either will do."""
    targets = [] if settings.tolerance is None else [settings.tolerance]
    if settings.relative_tolerance is not None:
        targets.append(settings.relative_tolerance * figures["energy_norm"])
        # A constant has no norm to take a share of.
        if figures["energy_norm"] <= figures["eta_round_off"]:
            targets.append(figures["eta_round_off"])
    return max(targets, default=None)
