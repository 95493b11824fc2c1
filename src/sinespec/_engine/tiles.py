"""Taking a spectrogram in tiles of frames that overlap by the smoothing's reach."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import array_api_compat as compat
import numpy as np

from sinespec._backends.arrays import beside, is_host, to_host
from sinespec._backends.cpu import serial_blas
from sinespec._backends.protocols import Array
from sinespec._engine.alerts import index_namer, invalid_frames
from sinespec._engine.inputs import precision_of
from sinespec._engine.memory import memory_needed
from sinespec._engine.resources import Resources
from sinespec._engine.run import progress_bar, run
from sinespec._engine.trials import Groups
from sinespec._estimator.common.segments import Segments
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.smoothing.lags import FEWEST
from sinespec._estimator.spectrogram.plan import OCTAVES, REACH, to_bins
from sinespec._estimator.tasks.spectra import rhythm_task, spectrogram_task

# Samples in a tile, and in a round of them, which is copied to the result before the next starts.
_TILE, _HOST_ROUND, _DEVICE_ROUND = 2**18, 2**22, 2**26


class _Tiles(Groups):
    """(channels…, ``count`` tiles, frames × length). Tile k starts at frame k × ``step``."""

    def __init__(
        self, values: Any, cut: Segments, frames: int, step: int, first: int, count: int
    ) -> None:
        super().__init__(values, cut, 1, first, count)
        self._frames, self._step = frames, step
        self.shape = (*self.shape[:-1], frames * cut.length)

    def members(self, group: Any) -> Any:
        return group * self._step + np.arange(self._frames)


def _tiling(total: int, most: int, reach: int, multiple: int) -> tuple[int, int]:
    """The number of tiles of about ``most`` frames, and the frames from one to the next."""
    inner = max(total - 2 * reach - 1, 1)
    tiles = -(-inner // max(most - 2 * reach, reach, 1))
    step = -(-inner // (tiles * multiple)) * multiple
    return -(-inner // step), step


def spectrogram_of(
    settings: Settings,
    smooth: bool,
    names: Sequence[str] | None,
    resources: Resources,
    samples: Array,
) -> Array:
    """(channels…, frames, bins). It does not depend on how the tiles fall."""
    cut = settings.segments
    total, lead = cut.count(samples.shape[-1]), samples.shape[:-1]
    octaves = min((total - 1).bit_length(), OCTAVES) if smooth else None
    reach, multiple, most = REACH * smooth, 2 ** (octaves or 0), _TILE // cut.length
    samples_in_round = _HOST_ROUND if is_host(samples) and not resources.gpus else _DEVICE_ROUND
    if resources.max_memory:
        plans, each = memory_needed(settings, precision_of(samples), on_device=True)
        most = min(most, (resources.max_memory - plans) // each)
        samples_in_round = min(samples_in_round, resources.max_memory // 32)
    tiles, step = _tiling(total, most, reach, multiple)
    frames = step + 2 * reach + 1 if tiles > 1 else -(-(total - 1) // multiple) * multiple + 1
    task, quiet = spectrogram_task(settings, frames, octaves), replace(resources, progress=False)
    at_once = max(samples_in_round // (frames * cut.length * math.prod(lead)), 1)
    xp = np if is_host(samples) else compat.array_namespace(samples)
    wholes: list[Any] = []
    with beside(samples), progress_bar(tiles, resources.progress, "tile") as advance:
        if not is_host(samples):  # contiguous once, and not for each block
            samples = xp.reshape(xp.reshape(samples, (-1,)), samples.shape)
        for first in range(0, tiles, at_once):
            count = min(at_once, tiles - first)
            found = run(task, [_Tiles(samples, cut, frames, step, first, count)], quiet)
            found = [xp.reshape(each, (*lead, count, frames, -1)) for each in found]
            if tiles == 1:
                wholes = [each[..., 0, :total, :] for each in found]
                break
            wholes = wholes or [
                xp.empty(
                    (*lead, total, each.shape[-1]), dtype=each.dtype, device=compat.device(each)
                )
                for each in found
            ]
            for tile, (whole, part) in product(
                range(first, first + count), zip(wholes, found, strict=True)
            ):
                start, stop = reach * (tile > 0), total - tile * step
                stop = stop if tile == tiles - 1 else step + reach
                whole[..., tile * step + start : tile * step + stop, :] = part[
                    ..., tile - first, start:stop, :
                ]
            advance(count)
        result = wholes[0]
        if smooth and total >= FEWEST and Addition.LAGS in settings.additions:
            _put_back_rhythms(settings, quiet, *wholes)
        if settings.nan_policy != "omit":
            invalid = to_host(xp.count_nonzero(xp.isnan(result[..., 0]), axis=-1)).ravel()
            name = index_namer(lead) if names is None else lambda row: repr(names[row])
            invalid_frames(invalid, total, settings, name)
    density: Array = result
    return density


def _put_back_rhythms(settings: Settings, resources: Resources, picture: Any, left: Any) -> None:
    """In place. A rhythm shows in all frames together, so this waits for the last tile."""
    xp = np if is_host(picture) else compat.array_namespace(picture)
    task = rhythm_task(settings, left.shape[-2])
    if resources.max_memory:  # one band's row must fit, however long the record
        plans, each = memory_needed(settings, precision_of(left), on_device=True)
        resources = replace(
            resources, max_memory=max(resources.max_memory, plans + each * task.load)
        )
    swings = run(task, [xp.matrix_transpose(left)], resources)[0]
    if not to_host(xp.any(swings != 0)):
        return
    spread = xp.asarray(
        to_bins(settings.layout.output), dtype=swings.dtype, device=compat.device(swings)
    )
    step = max(_TILE * picture.shape[-2] // math.prod(picture.shape), 1)
    with serial_blas():
        for start in range(0, picture.shape[-2], step):
            some = slice(start, min(start + step, picture.shape[-2]))
            picture[..., some, :] *= (1.0 + xp.matrix_transpose(swings[..., some])) @ spread
