"""A p-value for each of the model's shifts, which allows for the search over its dates."""

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.adjust.criterion import WANDERINGS, penalty
from ccpstats.adjust.dynamics import choose_dynamics
from ccpstats.adjust.fit import Fit, best
from ccpstats.adjust.parts import BOTH, LEVEL, TURN, Shift
from ccpstats.adjust.selection import Selection
from ccpstats.adjust.shifts import Profile
from ccpstats.arrays import Floats
from ccpstats.inference.tails import chi2_log_sf, maximum_log_sf, sidak

# The best shift that the criterion refused is kept below this p-value, above any level in use.
WORTH_KEEPING = 0.3
# Below this log p-value, under any level in use, shifts need not be tried one by one.
SETTLED = np.log(1e-4)


def with_pvalues(fit: Fit, selection: Selection) -> Fit:
    """Test each shift against the best model without it.

    Beside a trend, the weakest few must also beat the model that lacks them all, together or alone.
    The best shift that the criterion refused is tested too, so that alpha sets the level.
    """

    def with_only(shifts: list[Shift]) -> Fit:
        return choose_dynamics(fit.with_shifts(shifts), selection.allowed)

    shifts = fit.parts.shifts
    log_p = {s: _log_pvalue(fit, with_only([o for o in shifts if o != s]), s.kind) for s in shifts}
    ranked = sorted(shifts, key=log_p.__getitem__)
    for count in range(len(ranked) - 1) if fit.parts.has_trend else []:
        joint = _log_pvalue(fit, rival := with_only(ranked[:count]), LEVEL)
        for shift in (shift for shift in ranked[count:] if joint > max(log_p[shift], SETTLED)):
            alone = _log_pvalue(with_only([*ranked[:count], shift]), rival, shift.kind)
            log_p[shift] = max(log_p[shift], min(joint, alone))
    if singles := [
        trial for trial in selection.trials(fit) if len(trial.breaks) == len(shifts) + 1
    ]:
        (runner_up,) = set(best(*singles).parts.shifts) - set(shifts)
        if (own := _log_pvalue(best(*singles), fit, runner_up.kind)) < np.log(WORTH_KEEPING):
            log_p[runner_up] = own
    return fit.with_shifts([shift._replace(log_p=own) for shift, own in log_p.items()])


def _log_pvalue(fit: Fit, rival: Fit, kind: str) -> float:
    """Refer the likelihood ratio against a `rival` with fewer shifts to its maximum over dates.

    The ratio is the fall in the criterion, plus the penalty of one shift. It gets no credit for the
    penalty of any persistence that only the rival needs, and any further shifts keep theirs. The
    p-value is the lesser of `maximum_log_sf` on one degree of freedom and Bonferroni's bound.
    """
    n, is_several = fit.data.n, len(fit.breaks) > len(rival.breaks) + 1
    credit = min(max(_persistence(rival) - _persistence(fit), 0), penalty(n, 1, WANDERINGS))
    if fit.parts.degree > 1:  # a curve only approximates the trend, so further degrees are free
        credit += penalty(n, max(rival.parts.degree - fit.parts.degree, 0))
    ratio = rival.criterion - fit.criterion + penalty(n, 2 - is_several) - credit
    ratio -= _tail_correction(fit, rival) + _bend_correction(fit, rival)
    if not (1 in rival.parts.ar or rival.parts.wander):  # too faint for the criterion
        errors, slow = fit.innovations, len(fit.breaks) + fit.parts.degree + 1
        rho = np.clip(errors[1:] @ errors[:-1] / fit.rss + slow / n, 0, 1)
        ratio *= (1 - rho) / (1 + rho)
    # How much of the limiting diffusion's time the dates span is the path's quadratic variation.
    rows = np.arange(fit.data.min_size, n - fit.data.min_size + 1)
    length = 2 * np.log(n / rows[0])
    if kind != TURN and not is_several:
        length = np.sum(np.diff(Profile(rival.with_parts(shifts=fit.parts.shifts)).path(rows)) ** 2)
    bonferroni = chi2_log_sf(ratio, 1) + np.log(len(rows))
    log_p = min(maximum_log_sf(ratio, 1, length), bonferroni, 0)
    is_stiff = rival.parts.has_trend and not fit.parts.wander
    return float(sidak(log_p, tuning.TREND_TESTS if is_stiff else 1))


def _persistence(fit: Fit) -> float:
    """The penalty for a line, for wandering and for the first lag."""
    parts = fit.parts
    count = bool(parts.degree) + bool(parts.wander) + (1 in parts.ar)
    return penalty(fit.data.n, count, WANDERINGS if parts.wander else 1)


def _bend_correction(fit: Fit, rival: Fit) -> float:
    """What is taken from the ratio of a curve, or a turning line, against a local level.

    Either can mimic a level that only wanders.
    """
    bends = fit.parts.degree > 1 or any(shift.kind in (TURN, BOTH) for shift in fit.parts.shifts)
    mimics = bends and rival.parts.wander and not (fit.parts.wander or rival.parts.degree)
    return penalty(fit.data.n, tuning.STEP_MARGIN) if mimics else 0.0


def _tail_correction(fit: Fit, rival: Fit) -> float:
    """What the rival gains on the fit under Student's t noise, in twice the log likelihood.

    It keeps one extreme innovation from passing for a step.
    """
    if not fit.parts.noise_scale:  # a GLM has its own noise
        return 0.0
    own, other = _student(fit.innovations), _student(rival.innovations)
    return max(other[own.argmax()] - own.max(), 0)


def _student(errors: Floats) -> Floats:
    """Twice the log likelihood of `errors` at unit variance, for ever lighter tails."""
    squares = errors**2 / (np.mean(errors**2) or 1)
    df = 2 + 2.0 ** np.arange(-1, 10)
    at_zero = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(np.pi * (df - 2)) / 2
    falls = np.array([np.log1p(squares / (own - 2)).sum() for own in df])
    return 2 * len(errors) * at_zero - (df + 1) * falls
