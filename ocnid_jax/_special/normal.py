"""The density, cdf and quantile of the standard normal law, with the cdf as in `levels`."""

import math

from .._backend import custom_jvp, lax, special, xp
from . import fast_log, levels
from .elementary import log_ratio
from .fusion import computed_once
from .levels import Real

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

# Wichura's AS 241 (1988): numerators and denominators for the centre, the tail and the far tail.
_RATIONALS = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
    (2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0),
)  # fmt: skip


def log_pdf(z: Real) -> Real:
    return -0.5 * z * z - LOG_SQRT_2PI


def _far(z: Real) -> float:
    """The |z| at which erfc is about to underflow and the asymptotic series is good to rounding."""
    return 36.0 if z.dtype == xp.float64 else 12.0


def _log_mills_series(r: Real) -> Real:
    """log(|z| Φ(-|z|) / φ(z)) for small r = 1 / z²."""
    return r * (-1 + r * (5 / 2 + r * (-37 / 3 + r * 353 / 4)))


def _mills(z: Real) -> Real:
    """Φ(-z) / φ(z) for z >= 0. JAX's erfcx underflows just short of its asymptotic range."""
    near = special.erfc(z * math.sqrt(0.5)) / 2 * xp.exp(-log_pdf(z))
    return xp.where(z > _far(z), xp.exp(_log_mills_series(z**-2)) / z, near)


def _lower_level(z: Real) -> Real:
    """The level of z <= 0."""
    far = z < -_far(z)
    factor = xp.where(far, -math.sqrt(2 / math.pi) / z, special.erfc(-z * math.sqrt(0.5)))
    return fast_log.log(computed_once(factor)) + xp.where(
        far, _log_mills_series(z**-2) - 0.5 * z * z, 0
    )


def _log_cdf_and_slope(z: Real) -> tuple[Real, Real]:
    is_far = z < -_far(z)
    near, far = xp.where(is_far, 0, z), xp.where(is_far, z, -1)
    factor = computed_once(xp.where(is_far, -1 / far, special.erfc(-near * math.sqrt(0.5)) / 2))
    series = _log_mills_series(far**-2)
    value = fast_log.log(factor) + xp.where(is_far, series + log_pdf(far), 0)
    return value, xp.exp(xp.where(is_far, -series, log_pdf(near))) / factor


@custom_jvp
def log_cdf(z: Real) -> Real:
    """log Φ(z). Unlike JAX's, its derivative keeps its digits far down the tail."""
    return _log_cdf_and_slope(z)[0]


@log_cdf.defjvp
def _log_cdf_jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
    value, slope = _log_cdf_and_slope(*primals)
    return value, slope * tangents[0]


def _polynomial(coefficients: tuple[float, ...], x: Real) -> Real:
    total = lax.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total = lax.add(lax.mul(total, x), x.dtype.type(coefficient))
    return total


def _lower_quantile(level: Real) -> Real:
    """The z at a level <= 0."""
    # The tails' rationals are in √(-log p), which a level gives with no logarithm.
    excess, r = xp.expm1(level) / 2, xp.sqrt(levels.LOG_2 - level)
    central, inner = excess > -0.425, r < 5
    t = xp.where(central, 0.180625 - excess**2, r - xp.where(inner, 1.6, xp.full_like(r, 5)))
    values = [_polynomial(coefficients, t) for coefficients in _RATIONALS]
    top = xp.where(central, excess * values[0], -xp.where(inner, values[2], values[4]))
    bottom = xp.where(central, values[1], xp.where(inner, values[3], values[5]))
    # Far out, z² = -2 level + offset, and the offset is a fast fixed point with no further log.
    base = xp.minimum(-2 * level, levels.huge(level) / 2)
    leading = -computed_once(fast_log.log(base * (math.pi / 2)))
    offset, r = leading, 1 / base
    for _ in range(4):
        d = offset * r
        log1p_d = d * (1 - d * (1 / 2 - d * (1 / 3 - d / 4)))
        offset = leading - log1p_d + 2 * _log_mills_series(r * (1 - d * (1 - d * (1 - d))))
    far = level < -0.5 * _far(level) ** 2
    return xp.where(far, -xp.sqrt(offset - 2 * level), top / bottom)


def to_level(z: Real) -> Real:
    return levels.of_symmetric(_lower_level, z)


def from_level(level: Real) -> Real:
    return levels.odd(_lower_quantile, level)


def rough_quantile(level: Real) -> Real:
    """`from_level` to 0.003, in a tenth of the code: Abramowitz and Stegun's 26.2.22."""
    t = xp.sqrt(2 * (xp.abs(level) + levels.LOG_2))
    return xp.sign(level) * (t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)))


def log_scaled_mass(start: Real, width: Real, scale: Real) -> Real:
    """log((Φ(start + w) - Φ(start)) / φ(start)) for start >= 0 and w = width / scale."""
    w = width / scale
    middle = start + w / 2
    m2, w2 = middle**2, w**2
    series = w2 * ((m2 - 1) / 24 + w2 * (m2 * (m2 - 6) + 3) / 1920)
    narrow = log_ratio(width, scale) + xp.log1p(series) - w * (start + w / 4) / 2
    beyond = xp.exp(-w * middle) * _mills(start + w)
    mills = _mills(start) - xp.where(width == xp.inf, 0, beyond)
    is_narrow = w * (1 + middle) < 10 * levels.epsilon(w) ** (1 / 6)
    return xp.where(is_narrow, narrow, xp.log(mills))
