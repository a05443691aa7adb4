"""Decoders for sinter.

Sinter pickles a decoder into each worker and only then pins the worker to a core, so nothing here starts
a JAX backend before `compile_decoder_for_dem`.
"""

import time
from typing import Any

import numpy as np
from jaxtyping import UInt8

import fgraph
from css._decoders.calls import confidence_of
from css._decoders.compiling import compile_dem
from css._decoders.dem_decoder import answers
from css._models.heralds import erasures_in, heralds_of
from css._models.stim_models import mechanisms
from css._problem.shots import Wanted
from css._settings.osd import OSD
from css._settings.setting_types import FINITE
from css._settings.settings import Settings, takes_settings
from css._support.extras import require

try:
    from sinter import AnonTaskStats, CompiledDecoder, CompiledSampler, Decoder, Sampler
except ImportError:  # `from css import *` works without sinter; making a decoder says how to install it.
    CompiledDecoder = CompiledSampler = Decoder = object
    Sampler = type("Sampler", (), {})


class SinterDecoder(Decoder):
    """A `sinter.Decoder` with the keywords of `css.compile_dem`, for sinter's `custom_decoders`.

    With `discard_below`, sinter discards each shot whose confidence is below that level.
    """

    @takes_settings("circuit")
    def __init__(self, *, discard_below: float | None = None, **settings: Any) -> None:
        require("sinter")
        chosen = Settings.of("circuit", settings)  # Here, rather than in a worker.
        if discard_below is None and chosen.confidence:
            raise ValueError("sinter uses confidence only to discard: add a level, such as discard_below=0")
        if discard_below is not None:
            if "confidence" in settings and not chosen.confidence:
                raise ValueError("discard_below is a level of confidence: leave out confidence=False")
            settings["discard_below"] = FINITE.checked("discard_below", discard_below)
        self._settings = settings

    def __repr__(self) -> str:
        return f"SinterDecoder({', '.join(f'{name}={value!r}' for name, value in self._settings.items())})"

    def sampler(self) -> "SinterDecoder":
        """The same decoder as a `sinter.Sampler`, which is given the circuit, with all its heralds.

        Sinter shows a decoder only the model, in which erasures are recognised but other heralds are not. For
        a sampler, it refuses to count detection events or combinations of observables.
        """
        return _Sampler(**self._settings)

    def compile_decoder_for_dem(self, *, dem: Any) -> CompiledDecoder:
        """What sinter calls in a worker, once for each task."""
        return _Compiled(dem, heralds=erasures_in(mechanisms(dem)).tolist() or None, **self._settings)

    def decode_via_files(self, **arguments: Any) -> None:
        """What `sinter.predict_observables` and `sinter predict` call."""
        if "discard_below" in self._settings:
            raise ValueError(
                "sinter's predictions have no room for discards: discard_below is for sinter.collect"
            )
        super().decode_via_files(**arguments)


class _Compiled(CompiledDecoder):
    def __init__(self, dem: Any, discard_below: float | None = None, **settings: Any) -> None:
        self._decoder = compile_dem(dem, **settings | {"confidence": discard_below is not None})
        self._level = discard_below
        # An empty batch has everything compiled now, outside the time that sinter records.
        no_shots = np.zeros((0, -(-dem.num_detectors // 8)), np.uint8)
        self.decode_shots_bit_packed(bit_packed_detection_event_data=no_shots)

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: UInt8[np.ndarray, "shots detector_bytes"]
    ) -> UInt8[np.ndarray, "shots observable_bytes"]:
        """A level of confidence adds a byte to each prediction, which tells sinter to discard it."""
        wanted = Wanted(confidence=self._level is not None, warnings=False)
        found = answers(self._decoder, bit_packed_detection_event_data, wanted, is_packed=True)
        flips = np.packbits(found.observables, axis=1, bitorder="little")
        return flips if self._level is None else np.column_stack([flips, confidence_of(found) < self._level])


class _Sampler(SinterDecoder, Sampler):
    def __repr__(self) -> str:
        return f"{super().__repr__()}.sampler()"

    def compiled_sampler_for_task(self, task: Any) -> CompiledSampler:
        """The task's own model is the one to decode with, if it has one. Its circuit names the heralds."""
        model = task.circuit if task.detector_error_model is None else task.detector_error_model
        heralds = heralds_of(task.circuit).tolist() or None
        return _CompiledSampler(task, _Compiled(model, heralds=heralds, **self._settings))


class _CompiledSampler(CompiledSampler):
    def __init__(self, task: Any, decoder: _Compiled) -> None:
        self._task, self._decoder, self._sampler = task, decoder, task.circuit.compile_detector_sampler()

    def sample(self, suggested_shots: int) -> "AnonTaskStats":
        """Shots are discarded as sinter does it: by the task's two masks, and by the decoder's mark."""
        began, task = time.monotonic(), self._task
        events, actual = self._sampler.sample(suggested_shots, bit_packed=True, separate_observables=True)
        if task.postselection_mask is not None:
            is_kept = ~(events & task.postselection_mask).any(axis=1)
            events, actual = events[is_kept], actual[is_kept]
        predicted = self._decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        flips, marks = np.hsplit(predicted, [actual.shape[1]])
        wrong, is_kept = flips ^ actual, ~marks.any(axis=1)
        if task.postselected_observables_mask is not None:
            is_kept &= ~(wrong & task.postselected_observables_mask).any(axis=1)
        errors, discards = int(wrong[is_kept].any(axis=1).sum()), suggested_shots - int(is_kept.sum())
        seconds = time.monotonic() - began
        return AnonTaskStats(shots=suggested_shots, errors=errors, discards=discards, seconds=seconds)


def sinter_decoders() -> dict[str, SinterDecoder]:
    """Decoders by name, for `sinter collect --custom_decoders_module_function css:sinter_decoders`."""
    return {
        "css-fast": SinterDecoder(preset="fast"),
        "css-accurate": SinterDecoder(preset="accurate"),
        "css-fast-sampler": SinterDecoder(preset="fast").sampler(),
        "css-accurate-sampler": SinterDecoder(preset="accurate").sampler(),
        "css-bp": SinterDecoder(),
        "css-bposd": SinterDecoder(max_iter=10, osd=OSD(order=10)),
        "css-relay": SinterDecoder(relay=fgraph.Relay()),
        "css-relay-osd": SinterDecoder(relay=fgraph.Relay(legs=10), osd=OSD(order=10)),
    }
