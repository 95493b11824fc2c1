"""From the settings to a halfwidth rule, and through it to a smoothed estimate."""

from sinespec._backends.base import Backend
from sinespec._backends.protocols import Array, Operand
from sinespec._estimator.coefficients.noise import Noise
from sinespec._estimator.common.formulas import clip
from sinespec._estimator.common.grid import Grid
from sinespec._estimator.common.schema import unpacked
from sinespec._estimator.common.settings import Addition, Settings
from sinespec._estimator.log_rule.local import smooth_locally
from sinespec._estimator.log_rule.paper_boundary import Fit
from sinespec._estimator.log_rule.paper_plugin_rule import plugin_halfwidth, rice_halfwidth
from sinespec._estimator.log_rule.plan.local import local_plan
from sinespec._estimator.log_rule.plan.paper_plugin import halfwidth_quotient
from sinespec._estimator.log_rule.sections import Place, smooth_between
from sinespec._estimator.log_rule.shared import weights_schema
from sinespec._estimator.smoothing.plan.ladder import narrowest
from sinespec._estimator.smoothing.pyramid import smooth

# A derivative's halfwidth over the local rule's, and over h₂₄ under the plug-in rule.
_LOCAL_QUOTIENTS = {1: 1.7, 2: 2.6}
_PLUGIN_QUOTIENTS = {1: 0.7, 2: 1.0}


def apply_rule(
    backend: Backend,
    data: Array,
    companion: Array | None,
    cuts: tuple[int, ...] | Array,
    settings: Settings,
    noise: Noise | None = None,
) -> Fit:
    """Smooth ``data``. The companion is the plug-in rule's single-taper estimate, the given
    halfwidths in bins, or the table of `shared_weights`.
    """
    xp, layout, order, choice = backend.xp, settings.layout, settings.order, settings.halfwidth
    stride, derivative = layout.stride, order[0]
    unbroken = isinstance(cuts, tuple) and not cuts and not layout.boundary
    with_halfwidth = settings.task == "estimate" or not unbroken
    shared = None
    if settings.shared and companion is not None:
        shared, companion = unpacked(weights_schema(settings), companion)[:-1], None

    def rule(
        values: Array, grid: Grid, companion: Array | None, output: Grid, place: Place | None
    ) -> tuple[Array, Array | None]:
        halfwidth: Operand | None
        if choice == "local":
            plan = local_plan(
                grid.reflecting(),
                settings.tapers,
                stride,
                bumps=Addition.BUMPS in settings.additions,
            )
            result, halfwidth = smooth_locally(
                backend,
                values,
                plan,
                noise,
                place,
                with_halfwidth or derivative > 0,
                shared,
            )
            if not derivative:
                return result, halfwidth
            assert halfwidth is not None
            halfwidth = _LOCAL_QUOTIENTS[derivative] * halfwidth
        elif choice == "plugin":
            assert companion is not None
            pilot = rice_halfwidth(backend, companion, output, bool(settings.additions))
            if derivative:
                quotient = _PLUGIN_QUOTIENTS[derivative] * halfwidth_quotient(settings.tapers)
                halfwidth = quotient / stride * pilot
            else:
                halfwidth = plugin_halfwidth(backend, values, grid, pilot, settings.tapers, stride)
        elif choice == "array":
            assert companion is not None
            halfwidth = companion[:, ::stride][:, : grid.size] / stride
        else:
            halfwidth = choice / stride
        result = smooth(backend, values, grid, halfwidth, order)
        if not with_halfwidth:
            return result, None
        return result, clip(xp, halfwidth + xp.zeros_like(result), narrowest(order), grid.widest)

    fixed = None if isinstance(choice, str) else choice / stride
    return smooth_between(backend, data, companion, layout, rule, order, cuts, fixed)
