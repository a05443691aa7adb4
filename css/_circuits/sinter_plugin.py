"""Decoders for sinter.

Sinter pickles a decoder into each worker and only then pins the worker to a core, so nothing here starts
a JAX backend before `compile_decoder_for_dem`.
"""

from typing import Any

import numpy as np
from jaxtyping import UInt8

import fgraph
from css._circuits.dem_decoder import compile_dem
from css._decoding.settings import Settings, takes_settings
from css._osd.solver import OSD
from css._support.extras import require

try:
    from sinter import CompiledDecoder, Decoder
except ImportError:  # `from css import *` works without sinter; making a decoder says how to install it.
    CompiledDecoder = Decoder = object


class SinterDecoder(Decoder):
    """A `sinter.Decoder` with the keywords of `css.compile_dem`, for sinter's `custom_decoders`."""

    @takes_settings("circuit")
    def __init__(self, **settings: Any) -> None:
        require("sinter")
        Settings.of("circuit", settings, refusal=ValueError)  # Here, rather than in a worker.
        self._settings = settings

    def __repr__(self) -> str:
        return f"SinterDecoder({', '.join(f'{name}={value!r}' for name, value in self._settings.items())})"

    def compile_decoder_for_dem(self, *, dem: Any) -> CompiledDecoder:
        """What sinter calls in a worker, once for each task."""
        return _Compiled(dem, self._settings)


class _Compiled(CompiledDecoder):
    def __init__(self, dem: Any, settings: dict[str, Any]) -> None:
        self._decoder, self._detectors = compile_dem(dem, **settings), dem.num_detectors
        self._decoder.predict([])  # XLA compiles now, outside the time that sinter records.

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: UInt8[np.ndarray, "shots detector_bytes"]
    ) -> UInt8[np.ndarray, "shots observable_bytes"]:
        packed, width = bit_packed_detection_event_data, -(-self._detectors // 8)
        if packed.dtype != np.uint8 or packed.shape[1:] != (width,):
            raise ValueError(
                f"{self._detectors} packed detectors must be uint8 of shape (shots, {width}), "
                f"but got {packed.dtype} of shape {packed.shape}"
            )
        events = np.unpackbits(packed, axis=1, count=self._detectors, bitorder="little")
        return np.packbits(self._decoder.predict(events), axis=1, bitorder="little")


def sinter_decoders() -> dict[str, SinterDecoder]:
    """Decoders by name, for `sinter collect --custom_decoders_module_function css:sinter_decoders`."""
    return {
        "css-fast": SinterDecoder(preset="fast"),
        "css-accurate": SinterDecoder(preset="accurate"),
        "css-bp": SinterDecoder(),
        "css-bposd": SinterDecoder(max_iter=10, osd=OSD(order=10)),
        "css-relay": SinterDecoder(relay=fgraph.Relay()),
        "css-relay-osd": SinterDecoder(relay=fgraph.Relay(legs=10), osd=OSD(order=10)),
    }
