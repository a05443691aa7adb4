"""The detectors on which shots are post-selected: a shot in which one of them fires is discarded."""

from typing import Any

import numpy as np
from jaxtyping import Int, UInt8

from css._binary.arrays import as_detectors


def postselected(source: Any, given: Any) -> Int[np.ndarray, " _"]:
    """The `given` detectors; or for True, as in sinter, those whose fourth coordinate is not zero."""
    if given is None or given is False:
        return np.zeros(0, int)
    if given is not True:
        return as_detectors(given, "postselect", source.num_detectors)
    marked = [detector for detector, place in source.get_detector_coordinates().items() if any(place[3:4])]
    if not marked:
        raise ValueError(
            "no detector is marked for post-selection by a fourth coordinate other than 0; "
            "mark some, or list the detectors"
        )
    return np.array(sorted(marked), int)


def packed_mask(detectors: Any, count: int) -> UInt8[np.ndarray, " bytes"]:
    """A bit-packed shot of `count` detectors, in which these have fired."""
    return np.packbits(np.isin(np.arange(count), detectors), bitorder="little")
