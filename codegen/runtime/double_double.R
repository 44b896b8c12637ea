# Support for generated R. Each paragraph is copied only where it is used.

.require <- function(condition, words) if (!isTRUE(all(condition))) stop(words, call. = FALSE)

.within <- function(name, value, low, high, whole = FALSE) {
  inside <- is.numeric(value) && all(value >= low & value <= high & (!whole | value %% 1 == 0))
  .require(inside, paste(name, "must be", if (whole) "a whole number", "from", low, "to", high))
  as.double(value)
}

# Arguments of length 1 are recycled, and no others.
.size <- function(...) {
  sizes <- c(lengths(list(...)), 1)
  size <- if (min(sizes) == 0) 0 else max(sizes)
  .require(sizes %in% c(1, size), "the arguments must have one length, or length 1")
  size
}

.finished <- function(value, size) {
  .require(abs(value) <= 1e280, "the result overflows, or does not exist, at these values")
  rep_len(value, size)
}

# Unlike ifelse, it has the length of the longest of the three; and a test that is NA fails.
.pick <- function(test, yes, no) {
  test <- !is.na(test) & test
  if (length(test) == 1) return(if (test) yes else no)
  ifelse(test, yes, no)
}

# The form in doubles leaves the points where it gives NaN to the careful one.
.first_that_holds <- function(.plain, .careful, .singly, .count, ...) {
  found <- lapply(suppressWarnings(.plain(...)), rep_len, .count)
  lost <- which(is.na(Reduce(`+`, found)))
  for (at in if (.singly) lost else list(lost)[length(lost) > 0]) {
    given <- lapply(list(...), function(x) if (length(x) > 1) x[at] else x)
    values <- suppressWarnings(do.call(.careful, given))
    for (k in seq_along(found)) found[[k]][at] <- values[[k]]
  }
  found
}

# Unlike first:last, it is empty when last is the smaller.
.from <- function(first, last) first + seq_len(max(last - first + 1, 0)) - 1

# A sequence or a list is 0 outside its terms.
.term <- function(terms, place) if (place >= 0 && place < length(terms)) terms[[place + 1]] else 0

.erf <- function(x) {
  sign(x) * ifelse(abs(x) < 1e-9, 2 * abs(x) / sqrt(pi), stats::pchisq(2 * x^2, 1))
}

.erfc <- function(x) ifelse(x < 0.5, 1 - .erf(x), stats::pchisq(2 * x^2, 1, lower.tail = FALSE))

.lowergamma <- function(shape, x) Re(.dd_lowergamma(shape, x))

.uppergamma <- function(shape, x) Re(.dd_uppergamma(shape, x))

# About 32 digits, as the sum of two doubles. They are held as the parts of a complex number.
.dd <- function(high, low = 0) {
  if (is.complex(high)) high else complex(real = high, imaginary = low)
}

.gathered <- function(value, error) {
  high <- value + error
  complex(real = high, imaginary = error - (high - value))
}

.add <- function(a, b) {
  x <- Re(a)
  y <- Re(b)
  total <- x + y
  moved <- total - x
  .gathered(total, (x - (total - moved)) + (y - moved) + (Im(a) + Im(b)))
}

.mul <- function(a, b) {
  x <- Re(a)
  y <- Re(b)
  product <- x * y
  x_top <- 134217729 * x - (134217729 * x - x)
  y_top <- 134217729 * y - (134217729 * y - y)
  error <- (x_top * y_top - product) + x_top * (y - y_top) + (x - x_top) * y_top
  .gathered(product, error + (x - x_top) * (y - y_top) + (x * Im(b) + Im(a) * y))
}

.over <- function(a, b) {
  guess <- Re(a) / Re(b)
  .add(guess, Re(.add(a, -.mul(b, guess))) / Re(b))
}

# The four operators, for a function whose numbers are double-double. Index arithmetic stays as it is.
.with_dd_operators <- function(routine) {
  either <- function(paired, plain) {
    function(a, b) if (is.complex(a) || is.complex(b)) paired(a, b) else plain(a, b)
  }
  minus <- either(function(a, b) .add(a, -b), `-`)
  environment(routine) <- list2env(parent = environment(routine), list(
    `+` = either(.add, `+`), `*` = either(.mul, `*`), `/` = .over,
    `-` = function(a, b) if (missing(b)) -a else minus(a, b)
  ))
  routine
}

.dd_abs <- function(a) .dd(abs(Re(a)), sign(Re(a)) * Im(a))

.dd_power <- function(base, exponent) {
  result <- 1
  left <- abs(exponent)
  while (any(left > 0)) {
    result <- .pick(left %% 2 == 1, .mul(result, base), result)
    left <- left %/% 2
    if (any(left > 0)) base <- .mul(base, base)
  }
  .dd(.pick(exponent < 0, .over(1, result), result))
}

# exp(a) - 1, for an a below 0.35 in size.
.small_exp <- function(a) {
  a <- .mul(a, 1 / 64)
  series <- 1
  for (k in 12:2) series <- .add(.over(.mul(a, series), k), 1)
  a <- .mul(a, series)
  for (k in 1:6) a <- .mul(a, .add(a, 2))
  a
}

.dd_exp <- function(a) {
  a <- .pick(abs(Re(a)) > 800, 800 * sign(Re(a)), a)
  doublings <- round(Re(a) / log(2))
  log_of_2 <- .dd(0x1.62e42fefa39efp-1, 0x1.abc9e3b39803fp-56)
  a <- .add(.small_exp(.add(a, -.mul(log_of_2, doublings))), 1)
  .dd(Re(a) * 2^doublings, Im(a) * 2^doublings)
}

.dd_expm1 <- function(a) .pick(abs(Re(a)) < 0.3, .small_exp(a), .add(.dd_exp(a), -1))

.dd_sinh <- function(a) .mul(.add(.dd_expm1(a), -.dd_expm1(-a)), 0.5)

.dd_cosh <- function(a) .mul(.add(.dd_exp(a), .dd_exp(-a)), 0.5)

.dd_tanh <- function(a) {
  excess <- .dd_expm1(.mul(-2, .dd_abs(a)))
  .mul(.over(excess, .add(excess, 2)), -sign(Re(a)))
}

.dd_log <- function(a) {
  guess <- log(Re(a))
  excess <- .add(.mul(a, .dd_exp(-guess)), -1)
  .add(.add(excess, -.mul(.mul(excess, excess), 0.5)), guess)
}

.dd_log1p <- function(a) {
  guess <- log1p(Re(a))
  shrunk <- .dd_expm1(-guess)
  excess <- .add(.add(a, shrunk), .mul(a, shrunk))
  near <- .add(.add(excess, -.mul(.mul(excess, excess), 0.5)), guess)
  .pick(abs(Re(a)) < 0.5, near, .dd_log(.add(a, 1)))
}

# The probabilities below and above x, and x times the density.
.gamma_law <- function(shape, x) {
  shape <- .pick(Re(shape) > 0 & Re(shape) <= 1e5 & Re(x) >= 0, shape, NaN)
  parts <- .stirling(shape)
  front <- .add(.add(.mul(shape, .dd_log(x)), -x), .add(.dd_log(parts$rising), -parts$log_gamma))
  front <- .pick(Re(x) == 0, .mul(shape, 0), .dd_exp(front))
  gap <- .add(x, -shape)
  is_low <- Re(gap) < 3 * sqrt(Re(shape)) + 3
  near <- .pick(is_low, x, 0)
  total <- term <- .over(1, shape)
  k <- tail <- 0
  while (any(Re(term) > 1e-33 * Re(total), na.rm = TRUE)) {
    k <- k + 1
    term <- .over(.mul(term, near), .add(shape, k))
    total <- .add(total, term)
  }
  for (k in 200:1) tail <- .over(.mul(.add(shape, -k), k), .add(.add(gap, 2 * k + 1), tail))
  below <- .mul(front, total)
  above <- .over(front, .add(.add(gap, 1), tail))
  list(.pick(is_low, below, .add(1, -above)), .pick(is_low, .add(1, -below), above), front)
}

.dd_gamma_cdf <- function(shape, x) .gamma_law(shape, x)[[1]]

.dd_gamma_tail <- function(shape, x) .gamma_law(shape, x)[[2]]

# By two Newton steps in the nearer tail.
.dd_gamma_quantile <- function(shape, level) {
  rest <- .add(1, -level)
  is_high <- Re(level) > 0.5
  upper <- stats::qgamma(Re(rest), Re(shape), lower.tail = FALSE)
  found <- .pick(is_high, upper, stats::qgamma(Re(level), Re(shape)))
  for (k in 1:2) {
    law <- .gamma_law(shape, found)
    excess <- .pick(is_high, .add(law[[2]], -rest), .add(level, -law[[1]]))
    found <- .mul(found, .add(.over(excess, law[[3]]), 1))
  }
  found
}

# The mean of a gamma law's probability, where a Poisson draw is added to the shape. The sum runs
# the way in which the probabilities grow, from where its terms are 1e-24 of the largest.
.gamma_mixture <- function(shape, count, limit, above) {
  s <- Re(shape)
  n <- Re(count)
  x <- Re(limit)
  way <- if (above) 1 else -1
  k <- floor(way * pmax(way * n, way * (sqrt(abs(s * s / 4 + n * x)) - s / 2)))
  k <- ifelse(k <= 1e5 & pmin(s, n, x) >= 0, k, NaN)
  share <- k * 0 + 1
  while (any(share > 1e-24, na.rm = TRUE)) {
    share <- share * if (above) k / n * pmin((s + k - 1) / x, 1) else n / (k + 1) * pmin(x / (s + k + 1), 1)
    k <- k - way * (!is.na(share) & share > 1e-24)
  }
  raised <- .pick(s + k == 0, 1e-40, .add(shape, k))
  law <- .gamma_law(raised, limit)
  parts <- .stirling(.dd(k + 1))
  power <- .add(.pick(k == 0, 0, .mul(.dd_log(count), k)), -count)
  weight <- .dd_exp(.add(power, .add(.dd_log(parts$rising), -parts$log_gamma)))
  area <- law[[1 + above]]
  step <- .over(law[[3]], if (above) raised else limit)
  total <- term <- .mul(weight, area)
  while (any(going <- Re(term) > 1e-26 * Re(total) & (above | k > 0), na.rm = TRUE)) {
    area <- .add(area, step)
    k <- k + way
    weight <- if (above) .over(.mul(weight, count), k) else .over(.mul(weight, k + 1), count)
    raised <- .add(shape, k)
    step <- if (above) .over(.mul(step, limit), raised) else .over(.mul(step, raised), limit)
    term <- .pick(going, .mul(weight, area), 0)
    total <- .add(total, term)
  }
  .pick(x != 0, total, as.numeric(above))
}

.dd_gamma_mixture_cdf <- function(shape, count, x) .gamma_mixture(shape, count, x, FALSE)

.dd_gamma_mixture_tail <- function(shape, count, x) .gamma_mixture(shape, count, x, TRUE)

.gamma_mixture_cdf <- function(shape, count, x) Re(.dd_gamma_mixture_cdf(shape, count, x))

.gamma_mixture_tail <- function(shape, count, x) Re(.dd_gamma_mixture_tail(shape, count, x))

.gamma_cdf <- function(shape, x) Re(.dd_gamma_cdf(shape, x))

.gamma_tail <- function(shape, x) Re(.dd_gamma_tail(shape, x))

.gamma_quantile <- function(shape, level) Re(.dd_gamma_quantile(shape, level))

.dd_sqrt <- function(a) {
  guess <- sqrt(Re(a))
  .dd(.pick(guess == 0, 0, .add(guess, .over(.add(a, -.mul(guess, guess)), 2 * guess))))
}

# By a series of positive terms. Beyond 8.6 it is 1 to this precision.
.dd_erf <- function(a) {
  total <- term <- .pick(abs(Re(a)) > 8.6, 8.6 * sign(Re(a)), a)
  square <- .mul(term, term)
  odd <- 1
  while (any(abs(Re(term)) > 1e-33 * abs(Re(total)), na.rm = TRUE)) {
    odd <- odd + 2
    term <- .over(.mul(.mul(term, square), 2), odd)
    total <- .add(total, term)
  }
  .mul(.mul(total, .dd_exp(-square)), .dd(0x1.20dd750429b6dp+0, 0x1.1ae3a914fed80p-56))
}

.dd_pi <- .dd(base::pi, 0x1.1a62633145c07p-53)

# lowergamma, by a series of positive terms, for an x up to shape + 3.
.gamma_series <- function(shape, x) {
  total <- term <- .pick(Re(shape) > 0 & Re(shape) < 200, .over(1, shape), NaN)
  k <- 0
  while (any(Re(term) > 1e-33 * Re(total), na.rm = TRUE)) {
    k <- k + 1
    term <- .over(.mul(term, x), .add(shape, k))
    total <- .add(total, term)
  }
  .mul(total, .pick(Re(x) == 0, 0, .dd_exp(.add(.mul(shape, .dd_log(x)), -x))))
}

# uppergamma over x^shape exp(-x), by Legendre's continued fraction.
.continued <- function(shape, x) {
  gap <- .add(x, -shape)
  tail <- 0
  for (k in 110:1) tail <- .over(.mul(.add(shape, -k), k), .add(.add(gap, 2 * k + 1), tail))
  .over(1, .add(.add(gap, 1), tail))
}

.gamma_front <- function(shape, x) .dd_exp(.add(.mul(shape, .dd_log(x)), -x))

# uppergamma, for an x from shape + 3.
.gamma_fraction <- function(shape, x) .mul(.gamma_front(shape, x), .continued(shape, x))

# lowergamma and uppergamma: each method serves on its own side of shape + 3.
.gamma_parts <- function(shape, x) {
  middle <- .add(shape, 3)
  lower <- .gamma_series(shape, .pick(Re(x) < Re(middle), x, middle))
  upper <- .gamma_fraction(shape, .pick(Re(x) < Re(middle), middle, x))
  list(
    .add(lower, .add(.gamma_fraction(shape, middle), -upper)),
    .add(upper, .add(.gamma_series(shape, middle), -lower))
  )
}

.dd_lowergamma <- function(shape, x) .gamma_parts(shape, x)[[1]]

# The same ratio for a shape below 1, with exp(-t) as its series from x to 3. One divisor may be 0.
.gamma_below_three <- function(shape, x) {
  span <- .dd_log(.over(3, x))
  nearest <- pmax(round(-Re(shape)), 0)
  gap <- .mul(.add(shape, nearest), span)
  slope <- .pick(abs(Re(gap)) < 1e-40, span, .over(.dd_expm1(gap), .add(shape, nearest)))
  far <- .dd_exp(.mul(shape, span))
  near <- .dd(1)
  total <- .mul(.mul(far, .dd_exp(.dd(-3))), .continued(shape, 3))
  for (k in 0:51) {
    term <- .pick(nearest == k, .mul(near, slope), .over(.add(far, -near), .add(shape, k)))
    total <- .add(total, term)
    far <- .over(.mul(far, -3), k + 1)
    near <- .over(.mul(near, -x), k + 1)
  }
  .mul(total, .dd_exp(x))
}

# uppergamma over x^shape exp(-x), for a shape of either sign.
.dd_uppergamma_scaled <- function(shape, x) {
  x <- .pick(Re(x) > 0, x, NaN)
  positive <- .over(.gamma_parts(shape, x)[[2]], .gamma_front(shape, x))
  near <- .pick(Re(shape) < 1, .gamma_below_three(shape, x), positive)
  .pick(Re(x) >= pmax(Re(shape), 0) + 3 | Re(shape) < -30, .continued(shape, x), near)
}

.uppergamma_scaled <- function(shape, x) Re(.dd_uppergamma_scaled(shape, x))

.dd_uppergamma <- function(shape, x) {
  is_plain <- Re(shape) > 0.01 | Re(x) == 0
  scaled <- .mul(.gamma_front(shape, x), .dd_uppergamma_scaled(shape, x))
  .pick(is_plain, .gamma_parts(shape, x)[[2]], scaled)
}

.dd_erfc <- function(a) {
  far <- .pick(Re(a) > 30, 30, a)
  .pick(
    Re(a) < 2, .add(1, -.dd_erf(a)), .over(.gamma_fraction(0.5, .mul(far, far)), .dd_sqrt(.dd_pi))
  )
}

# By a Newton step in the nearer tail.
.dd_normal_quantile <- function(level) {
  tail <- .pick(Re(level) > 0.5, .add(1, -level), level)
  z <- stats::qnorm(Re(tail))
  excess <- .add(.mul(.dd_erfc(.over(-z, .dd_sqrt(2))), 0.5), -tail)
  density <- .over(.dd_exp(.mul(.mul(z, z), -0.5)), .dd_sqrt(.mul(.dd_pi, 2)))
  z <- .add(z, -.over(excess, density))
  .pick(Re(level) > 0.5, -z, z)
}

# sin(a + quarters pi/2), by a Taylor series about the nearest multiple of pi/2.
.shifted_sine <- function(a, quarters) {
  turns <- .pick(abs(Re(a)) < 1e15, round(Re(a) / (pi / 2)), NaN)
  for (piece in c(pi, Im(.dd_pi), -2.9947698097183397e-33)) a <- .add(a, -.mul(turns, piece / 2))
  odd <- (turns + quarters) %% 2
  series <- 1
  for (k in 2 * 15:1) series <- .add(1, -.over(.mul(.mul(a, a), series), (k - odd) * (k + 1 - odd)))
  .mul(.pick(odd == 1, series, .mul(series, a)), 1 - (turns + quarters - odd) %% 4)
}

.dd_sin <- function(a) .shifted_sine(a, 0)

.dd_cos <- function(a) .shifted_sine(a, 1)

# By a Newton step for the half angle, whose sine keeps its digits near 1 and -1.
.dd_acos <- function(a) {
  sine <- .dd_sqrt(.mul(.add(1, -.dd_abs(a)), 0.5))
  guess <- asin(Re(sine))
  angle <- .mul(.add(.over(.add(sine, -.dd_sin(guess)), cos(guess)), guess), 2)
  .pick(Re(a) < 0, .add(.dd_pi, -angle), angle)
}

# By its power series, to about 24 digits, for an order up to 1,000 in size.
# Gamma(z) is exp(log_gamma) / rising, to 24 digits. Stirling's series serves from 100.
.stirling <- function(z) {
  rising <- 1
  while (any(low <- Re(z) < 100, na.rm = TRUE)) {
    rising <- .pick(low, .mul(rising, z), rising)
    z <- .add(z, as.double(low))
  }
  series <- 0
  for (d in c(1188, -1680, 1260, -360, 12)) series <- .add(.over(series, .mul(z, z)), .over(1, d))
  log_gamma <- .add(.over(series, z), .add(.mul(.add(z, -0.5), .dd_log(z)), -z))
  list(log_gamma = .add(log_gamma, .mul(.dd_log(.mul(.dd_pi, 2)), 0.5)), rising = rising)
}

.bessel_series <- function(order, a) {
  whole <- isTRUE(Re(order) %% 1 == 0 && Im(order) == 0)
  if (whole) order <- .dd_abs(order)
  if (!isTRUE(abs(Re(order)) <= 1000 && (Re(a) >= 0 || whole)) || is.na(a)) return(.dd(NaN))
  if (Re(a) == 0) return(.dd(if (Re(order) < 0) NaN else as.double(Re(order) == 0)))
  parts <- .stirling(.add(order, 1))
  log_gamma <- parts$log_gamma
  rising <- parts$rising
  half <- .mul(.dd_abs(a), 0.5)
  term <- .dd_exp(.add(.add(.mul(order, .dd_log(half)), -log_gamma), .dd_log(.dd_abs(rising))))
  total <- term <- .mul(term, sign(Re(rising)))
  k <- 0
  while (isTRUE(abs(Re(term)) > 1e-33 * abs(Re(total))) || k < -Re(order)) {
    k <- k + 1
    term <- .over(.mul(.mul(term, half), half), .mul(.add(order, k), k))
    total <- .add(total, term)
  }
  if (Re(a) < 0 && Re(order) %% 2 == 1) -total else total
}

.dd_besseli <- function(order, a) as.complex(mapply(.bessel_series, order, a))

.besseli <- function(order, a) Re(.dd_besseli(order, a))
