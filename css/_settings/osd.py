"""The setting that asks for ordered-statistics decoding, and its limits."""

import equinox as eqx

from css._binary.arrays import as_count

_MEMORY_LIMIT = 2 << 30
_MOST_PAIRS = 10**8


class OSD(eqx.Module):
    """Ordered-statistics decoding of the shots that BP leaves unsolved.

    The checks are solved exactly on the bits that BP suspects most, cluster by cluster around the checks
    that fired. So every syndrome that some error can give is reproduced. On the engine, a matrix that
    could need more than 2 GiB is refused when the decoder is compiled. So is
    an order that makes over 100 million pairs.

    Args:
        order: 0 keeps that solution (OSD-0). A positive order runs the combination sweep. Each cluster
            grows until it has `order` free bits, which the checks leave open. The sweep tries flipping
            each free bit, and each pair among the first `order`, for as long as that makes the error
            likelier under the joint prior. The order may exceed the number of free bits.

    Example:
        >>> OSD(order=10)
        OSD(order=10)
    """

    order: int = eqx.field(static=True)

    def __init__(self, *, order: int = 0) -> None:
        self.order = as_count(order, "the OSD order", least=0)

    def check_size(self, checks: int, bits: int, *, is_local: bool) -> None:
        what = f"OSD of order {self.order} on {checks:,} checks and {bits:,} bits"
        if not is_local and not fits_in_memory(checks):
            raise ValueError(
                f"{what} needs about {checks**2 / 2**33:,.1f} GiB, and the limit is "
                f"{_MEMORY_LIMIT >> 30} GiB: use relay in place of OSD, or schedule='local'"
            )
        if (pairs := min(self.order, bits) ** 2 // 2) > _MOST_PAIRS:
            raise ValueError(
                f"{what} tries {pairs:,} pairs, and the limit is {_MOST_PAIRS:,}: lower the order"
            )


def fits_in_memory(checks: int) -> bool:
    """The largest cluster that a shot could need has a bit for each pair of checks."""
    return checks * checks // 8 <= _MEMORY_LIMIT
