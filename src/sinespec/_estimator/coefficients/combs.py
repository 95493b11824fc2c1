"""Finding combs: lines that are too dense or too weak to fit one by one."""

from sinespec._backends.base import Backend, elementwise
from sinespec._backends.protocols import Array, Namespace, Operand
from sinespec._estimator.coefficients.envelope import Envelope
from sinespec._estimator.coefficients.plan.envelope import envelope_for
from sinespec._estimator.coefficients.plan.lines import CombPlan, comb_plan
from sinespec._estimator.common.formulas import ramp
from sinespec._estimator.common.settings import Settings
from sinespec._estimator.smoothing.convolve import coarse_mean, convolve

# The score at which the weight starts, and over which it rises. Lower follows fainter combs, and
# now and then roughens a smooth spectrum.
_ONSET, _RISE = 3.5, 3.0
# Likewise for the envelope's excess noise, at which the weight falls. It is that of this level's
# kernel: at shorter lags the knocks of a machine, which do make a comb, count as bursts too.
_BURSTS, _BURST_LEVEL = (0.6, 0.7), 3


def detail_score(
    backend: Backend, fine_detail: Array, distrust: Array | None, plan: CombPlan
) -> Array:
    """The local mean of the fine detail, in standard deviations above what noise gives."""
    excess = _trusted(backend, fine_detail, plan.baseline, 0.0 if distrust is None else distrust)
    return coarse_mean(backend, excess, plan.mean) * backend.constant(plan.scale)


def find_combs(
    backend: Backend,
    fine_detail: Array,
    distrust: Array | None,
    envelope: Envelope | None,
    settings: Settings,
) -> Array | None:
    """From 0 to 1 at each point; ``None`` if there are known to be none."""
    plan = comb_plan(settings.layout.output, settings.tapers, settings.layout.stride)
    weight = ramp(backend.xp, detail_score(backend, fine_detail, distrust, plan), _ONSET, _RISE)
    if not backend.anywhere(weight):
        return None
    weight = convolve(backend, weight, plan.mean.refine)
    if envelope is not None:  # the ripples of a burst are no comb
        bursts = ramp(backend.xp, envelope.of_kernels[:, :, _BURST_LEVEL], *_BURSTS)
        weight = _trusted(
            backend, weight, 0.0, bursts @ backend.constant(envelope_for(settings).shares[0])
        )
    if distrust is not None:  # a single sine taper leaks where the others do
        weight = _trusted(backend, weight, 0.0, distrust)
    return weight


@elementwise
def _trusted(xp: Namespace, values: Array, baseline: float, distrust: Operand) -> Array:
    return (values - baseline) * (1.0 - distrust)
