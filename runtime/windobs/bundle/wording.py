"""How reports and logs name a bundle's observer.

Its key is `certified`, which to a turbine's owner would suggest a type certificate.
"""

from windobs.bundle import Bundle
from windobs.bundle.certificate import why_unproved


def describe_observer(bundle: Bundle) -> str:
    """Claim the proof only after checking it."""
    if bundle.paper is not None:
        return f"{bundle.observer} observer"
    return "observer without proof" if why_unproved(bundle) else "observer proved stable"
