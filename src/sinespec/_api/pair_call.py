"""One call on pairs, from the caller's two arrays to the bare fields of their relation."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sinespec._adapters.clocks import matched
from sinespec._adapters.ragged import even_trials
from sinespec._adapters.together import together
from sinespec._api.call import SpectralCall, for_running, summed
from sinespec._backends.protocols import Array
from sinespec._engine.inputs import halfwidth_rows
from sinespec._engine.options import Options
from sinespec._estimator.common.settings import Addition
from sinespec._estimator.tasks.pairs import channel_task, pair_summing, pair_task


def paired(call: SpectralCall, wanted: Sequence[str]) -> SpectralCall:
    """For these fields of a `PairEstimate`. Only the csd needs the channels' spectra checked."""
    settings = call.settings
    if settings.halfwidth == "plugin":
        raise ValueError(
            "halfwidth='plugin' is a rule for spectra; for pairs give a number, or leave it out."
        )
    if "transfer" in wanted:
        settings = replace(settings, task="estimate")
    if "csd" not in wanted:
        corrections = Addition.COMBS | Addition.CHECK | Addition.TOTAL
        settings = replace(settings, additions=settings.additions & ~corrections)
    return replace(call, settings=replace(settings, paired=True))


class PairCall(NamedTuple):
    """``x`` and ``y`` are bare, with time last. ``call`` has the shape and labels of the result."""

    call: SpectralCall
    x: Array
    y: Array
    names: tuple[Sequence[str] | None, Sequence[str] | None]
    wanted: tuple[str, ...]  # fields of a `PairEstimate`

    @classmethod
    def of(
        cls, x: Any, y: Any, fs: Any, axis: Any, dim: Any, options: Options, *wanted: str
    ) -> "PairCall":
        (x, y), options = even_trials({"x": x, "y": y}, axis, dim, options)
        sources = x, y
        axes = [each.time_axis(dim, axis) for each in sources]
        if sources[0] is sources[1]:
            sources = sources[0], copy.copy(sources[1])
        fs = matched(*sources, (axes[0], axes[1]), fs)
        names = [each.labels(at).channels for each, at in zip(sources, axes, strict=True)]
        both = together(*sources, axes[0], axes[1], from_end=axes[0] != axis)
        if options.pool is None and (trials := [each for each in sources if each.events]):
            options = replace(options, pool=-trials[0].samples.ndim)
        call = paired(SpectralCall.of("psd", both.lead, fs, both.axis, None, options), wanted)
        unit = max(each.labels(at).frequency_unit for each, at in zip(sources, axes, strict=True))
        call = replace(call, labels=call.labels._replace(frequency_unit=unit))
        return cls(call, call.arranged(both.x), call.arranged(both.y), (names[0], names[1]), wanted)

    def compute(self) -> list[Array]:
        """An input that is in several pairs is prepared once."""
        call, inputs, ready = self.call, [self.x, self.y], [False, False]
        source, settings, options = call.source, call.settings, call.options
        if settings.pooled:
            inputs = [summed(source, pair_summing(settings), inputs, options)]
        elif settings.halfwidth != "array":
            for i, subject in enumerate("xy"):
                if math.prod(inputs[i].shape) < math.prod(source.samples.shape):
                    task, quiet = channel_task(settings, subject), replace(options, progress=False)
                    (inputs[i],) = source.compute(task, [inputs[i]], quiet, self.names[i])
                    ready[i] = True
        if settings.halfwidth == "array":
            model = inputs[0] if settings.pooled else call.arranged(source.samples)
            inputs.append(
                halfwidth_rows(
                    options.halfwidth, model, call.result_axis, settings.layout.output.size
                )
            )
        task = pair_task(settings, (ready[0], ready[1]), self.wanted)
        return source.compute(task, inputs, for_running(options), call.labels.channels)
