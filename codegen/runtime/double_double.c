/* Support for generated C. Each paragraph is copied only where it is used. */

/* About 32 digits, as high + low. It needs IEEE arithmetic, so no -ffast-math. */
typedef struct { double high, low; } double_double;

static double_double dd_of(double value) { double_double made = {value, 0.0}; return made; }

static double_double gathered(double value, double error) {
    double_double made;
    made.high = value + error;
    made.low = error - (made.high - value);
    return made;
}

static double_double neg(double_double a) { double_double made = {-a.high, -a.low}; return made; }

static double_double add(double_double a, double_double b) {
    const double total = a.high + b.high, moved = total - a.high;
    return gathered(total, (a.high - (total - moved)) + (b.high - moved) + (a.low + b.low));
}

static double_double sub(double_double a, double_double b) { return add(a, neg(b)); }

static double_double mul(double_double a, double_double b) {
    const double product = a.high * b.high;
    return gathered(product, fma(a.high, b.high, -product) + (a.high * b.low + a.low * b.high));
}

static double_double over(double_double a, double_double b) {
    const double_double guess = dd_of(a.high / b.high);
    return add(guess, dd_of(sub(a, mul(b, guess)).high / b.high));
}

static double_double dd_abs(double_double a) { return a.high < 0 ? neg(a) : a; }

static double_double dd_power(double_double base, int exponent) {
    double_double result = dd_of(1);
    for (int left = exponent < 0 ? -exponent : exponent; left > 0; left /= 2) {
        result = left % 2 ? mul(result, base) : result;
        base = mul(base, base);
    }
    return exponent < 0 ? over(dd_of(1), result) : result;
}

/* exp(a) is (1 + the result) 2^doublings. */
static double_double reduced_exp(double_double a, int *doublings) {
    const double_double log_of_2 = {0.6931471805599453, 2.3190468138462996e-17};
    double_double series = dd_of(1);
    a = fabs(a.high) > 800 ? dd_of(copysign(800, a.high)) : a;
    *doublings = isnan(a.high) ? 0 : (int) rint(a.high / log_of_2.high);
    a = mul(sub(a, mul(log_of_2, dd_of(*doublings))), dd_of(1.0 / 64));
    for (int k = 12; k > 1; k--) series = add(over(mul(a, series), dd_of(k)), dd_of(1));
    a = mul(a, series);
    for (int k = 0; k < 6; k++) a = mul(a, add(a, dd_of(2)));
    return a;
}

static double_double dd_exp(double_double a) {
    int doublings;
    a = add(reduced_exp(a, &doublings), dd_of(1));
    a.high = ldexp(a.high, doublings);
    a.low = ldexp(a.low, doublings);
    return a;
}

static double_double dd_expm1(double_double a) {
    int doublings;
    return fabs(a.high) < 0.3 ? reduced_exp(a, &doublings) : sub(dd_exp(a), dd_of(1));
}

static double_double dd_sinh(double_double a) { return mul(sub(dd_expm1(a), dd_expm1(neg(a))), dd_of(0.5)); }

static double_double dd_cosh(double_double a) { return mul(add(dd_exp(a), dd_exp(neg(a))), dd_of(0.5)); }

static double_double dd_tanh(double_double a) {
    const double_double excess = dd_expm1(mul(dd_of(-2), dd_abs(a)));
    return mul(over(excess, add(excess, dd_of(2))), dd_of(a.high < 0 ? 1 : -1));
}

static double_double dd_log(double_double a) {
    const double guess = log(a.high);
    const double_double excess = sub(mul(a, dd_exp(dd_of(-guess))), dd_of(1));
    return add(sub(excess, mul(mul(excess, excess), dd_of(0.5))), dd_of(guess));
}

static double_double dd_log1p(double_double a) {
    const double guess = log1p(a.high);
    const double_double shrunk = dd_expm1(dd_of(-guess));
    const double_double excess = add(add(a, shrunk), mul(a, shrunk));
    if (!(fabs(a.high) < 0.5)) return dd_log(add(a, dd_of(1)));
    return add(sub(excess, mul(mul(excess, excess), dd_of(0.5))), dd_of(guess));
}

static double_double dd_sqrt(double_double a) {
    const double_double guess = dd_of(sqrt(a.high));
    return guess.high == 0 ? guess : add(guess, over(sub(a, mul(guess, guess)), add(guess, guess)));
}

/* By a series of positive terms. Beyond 8.6 it is 1 to this precision. */
static double_double dd_erf(double_double a) {
    const double_double scale = {1.1283791670955126, 1.533545961316588e-17};
    double_double term = fabs(a.high) > 8.6 ? dd_of(copysign(8.6, a.high)) : a, total = term;
    const double_double square = mul(term, term);
    for (int odd = 3; fabs(term.high) > 1e-33 * fabs(total.high); odd += 2) {
        term = over(mul(term, add(square, square)), dd_of(odd));
        total = add(total, term);
    }
    return mul(mul(total, dd_exp(neg(square))), scale);
}

static double_double dd_pi(void) { double_double made = {3.141592653589793, 1.2246467991473532e-16}; return made; }

/* The lower incomplete gamma function, by a series of positive terms, for an x up to shape + 3. */
static double_double dd_gamma_series(double_double shape, double_double x) {
    double_double term = over(dd_of(1), shape), total = term;
    if (!(shape.high > 0 && shape.high < 200)) return dd_of(NAN);
    if (x.high == 0) return x;
    for (int k = 1; term.high > 1e-33 * total.high; k++) {
        term = over(mul(term, x), add(shape, dd_of(k)));
        total = add(total, term);
    }
    return mul(total, dd_exp(sub(mul(shape, dd_log(x)), x)));
}

/* The upper one over x^shape exp(-x), by Legendre's continued fraction. */
static double_double dd_continued(double_double shape, double_double x) {
    const double_double gap = sub(x, shape);
    double_double tail = dd_of(0);
    for (int k = 110; k > 0; k--)
        tail = over(mul(sub(shape, dd_of(k)), dd_of(k)), add(add(gap, dd_of(2 * k + 1)), tail));
    return over(dd_of(1), add(add(gap, dd_of(1)), tail));
}

/* The upper one, for an x from shape + 3. */
static double_double dd_gamma_fraction(double_double shape, double_double x) {
    return mul(dd_exp(sub(mul(shape, dd_log(x)), x)), dd_continued(shape, x));
}

static double_double dd_gamma(double_double shape) {
    const double_double middle = add(shape, dd_of(3));
    return add(dd_gamma_series(shape, middle), dd_gamma_fraction(shape, middle));
}

static double_double dd_lowergamma(double_double shape, double_double x) {
    if (x.high < shape.high + 3) return dd_gamma_series(shape, x);
    return sub(dd_gamma(shape), dd_gamma_fraction(shape, x));
}

/* For a shape below 1, with exp(-t) as its series from x to 3. One term's divisor may be 0. */
static double_double dd_gamma_below_three(double_double shape, double_double x) {
    const double_double span = dd_log(over(dd_of(3), x));
    double_double outer = dd_exp(mul(shape, span)), inner = dd_of(1);
    double_double total = mul(mul(outer, dd_exp(dd_of(-3))), dd_continued(shape, dd_of(3)));
    for (int k = 0; k < 52; k++) {
        const double_double power = add(shape, dd_of(k)), gap = mul(power, span);
        if (fabs(gap.high) < 1e-40) total = add(total, mul(inner, span));
        else if (fabs(power.high) <= 0.5) total = add(total, over(mul(inner, dd_expm1(gap)), power));
        else total = add(total, over(sub(outer, inner), power));
        outer = over(mul(outer, dd_of(-3)), dd_of(k + 1));
        inner = over(mul(inner, neg(x)), dd_of(k + 1));
    }
    return mul(total, dd_exp(x));
}

/* The upper one over x^shape exp(-x), for a shape of either sign. */
static double_double dd_uppergamma_scaled(double_double shape, double_double x) {
    if (!(x.high > 0)) return dd_of(NAN);
    if (x.high >= fmax(shape.high, 0) + 3 || shape.high < -30) return dd_continued(shape, x);
    if (shape.high < 1) return dd_gamma_below_three(shape, x);
    return mul(sub(dd_gamma(shape), dd_gamma_series(shape, x)), dd_exp(sub(x, mul(shape, dd_log(x)))));
}

static double_double dd_uppergamma(double_double shape, double_double x) {
    if (shape.high <= 0.01 && x.high != 0)
        return mul(dd_exp(sub(mul(shape, dd_log(x)), x)), dd_uppergamma_scaled(shape, x));
    if (x.high >= shape.high + 3 && shape.high > 0) return dd_gamma_fraction(shape, x);
    return sub(dd_gamma(shape), dd_gamma_series(shape, x));
}

static double uppergamma_scaled(double shape, double x) {
    return dd_uppergamma_scaled(dd_of(shape), dd_of(x)).high;
}

static double lowergamma(double shape, double x) { return dd_lowergamma(dd_of(shape), dd_of(x)).high; }

static double uppergamma(double shape, double x) { return dd_uppergamma(dd_of(shape), dd_of(x)).high; }

static double_double dd_erfc(double_double a) {
    if (a.high < 2) return sub(dd_of(1), dd_erf(a));
    return a.high > 30 ? dd_of(0) : over(dd_gamma_fraction(dd_of(0.5), mul(a, a)), dd_sqrt(dd_pi()));
}

/* By Newton's method in the nearer tail: on its logarithm in doubles, then one step on itself. */
static double_double dd_normal_quantile(double_double level) {
    const double_double tail = level.high > 0.5 ? sub(dd_of(1), level) : level;
    double_double z = dd_of(-sqrt(-2 * log(2 * tail.high))), excess, density;
    for (int k = 0; k < 8; k++) {
        const double below = erfc(-z.high / sqrt(2)) / 2;
        z.high -= log(below / tail.high) * below / exp(-z.high * z.high / 2) * sqrt(2 * dd_pi().high);
    }
    excess = sub(mul(dd_erfc(over(neg(z), dd_sqrt(dd_of(2)))), dd_of(0.5)), tail);
    density = over(dd_exp(mul(mul(z, z), dd_of(-0.5))), dd_sqrt(add(dd_pi(), dd_pi())));
    z = sub(z, over(excess, density));
    return level.high > 0.5 ? neg(z) : z;
}

static double normal_quantile(double level) { return dd_normal_quantile(dd_of(level)).high; }

/* sin(a + quarters pi/2), by a Taylor series about the nearest multiple of pi/2. */
static double_double dd_shifted_sine(double_double a, int quarters) {
    const double turns = fabs(a.high) < 1e15 ? rint(a.high / (dd_pi().high / 2)) : NAN;
    const double pieces[] = {dd_pi().high, dd_pi().low, -2.9947698097183397e-33};
    const double quadrant = turns + quarters - 4 * floor((turns + quarters) / 4);
    const int odd = quadrant == 1 || quadrant == 3;
    double_double series = dd_of(1);
    for (int k = 0; k < 3; k++) a = sub(a, mul(dd_of(turns), dd_of(pieces[k] / 2)));
    for (int k = 30 - odd; k > 0; k -= 2)
        series = sub(dd_of(1), over(mul(mul(a, a), series), dd_of(k * (k + 1))));
    series = odd ? series : mul(series, a);
    return quadrant < 2 ? series : neg(series);
}

static double_double dd_sin(double_double a) { return dd_shifted_sine(a, 0); }

static double_double dd_cos(double_double a) { return dd_shifted_sine(a, 1); }

/* By a Newton step for the half angle, whose sine keeps its digits near 1 and -1. */
static double_double dd_acos(double_double a) {
    const double_double sine = dd_sqrt(mul(sub(dd_of(1), dd_abs(a)), dd_of(0.5)));
    const double_double guess = dd_of(asin(sine.high));
    const double_double half = add(over(sub(sine, dd_sin(guess)), dd_of(cos(guess.high))), guess);
    return a.high < 0 ? sub(dd_pi(), add(half, half)) : add(half, half);
}

/* Gamma(z) is exp of this, over rising, to 24 digits. Stirling's series serves from 100. */
static double_double dd_stirling(double_double z, double_double *rising) {
    const double divisors[] = {1188, -1680, 1260, -360, 12};
    const double_double one = dd_of(1);
    double_double total = dd_of(0);
    for (*rising = one; z.high < 100; z = add(z, one)) *rising = mul(*rising, z);
    for (int k = 0; k < 5; k++) total = add(over(total, mul(z, z)), over(one, dd_of(divisors[k])));
    total = add(over(total, z), sub(mul(sub(z, dd_of(0.5)), dd_log(z)), z));
    return add(total, mul(dd_log(add(dd_pi(), dd_pi())), dd_of(0.5)));
}

/* The probability below x, or above it. front becomes x times the density. */
static double_double dd_gamma_law(double_double shape, double_double x, int above, double_double *front) {
    const double_double one = dd_of(1), gap = sub(x, shape);
    double_double rising, total, term;
    const int is_low = gap.high < 3 * sqrt(shape.high) + 3;
    *front = dd_of(NAN);
    if (!(shape.high > 0 && shape.high <= 1e5 && x.high >= 0)) return *front;
    if (x.high == 0) return dd_of(above);
    total = sub(sub(mul(shape, dd_log(x)), x), dd_stirling(shape, &rising));
    *front = dd_exp(add(total, dd_log(rising)));
    total = term = is_low ? over(one, shape) : dd_of(0);
    for (int k = 1; term.high > 1e-33 * total.high; k++) {
        term = over(mul(term, x), add(shape, dd_of(k)));
        total = add(total, term);
    }
    for (int k = is_low ? 0 : 200; k > 0; k--)
        total = over(mul(sub(shape, dd_of(k)), dd_of(k)), add(add(gap, dd_of(2 * k + 1)), total));
    total = is_low ? mul(*front, total) : over(*front, add(add(gap, one), total));
    return is_low == above ? sub(one, total) : total;
}

static double_double dd_gamma_cdf(double_double shape, double_double x) {
    double_double front;
    return dd_gamma_law(shape, x, 0, &front);
}

static double_double dd_gamma_tail(double_double shape, double_double x) {
    double_double front;
    return dd_gamma_law(shape, x, 1, &front);
}

/* By Newton's method on the logarithm of the nearer tail, which is concave in log(x). */
static double_double dd_gamma_quantile(double_double shape, double_double level) {
    const int above = level.high > 0.5;
    const double_double wanted = dd_log(above ? sub(dd_of(1), level) : level);
    const double most = 1 / sqrt(1 + shape.high);
    double_double x = shape, front;
    for (int k = 0; k < 2000; k++) {
        const double_double tail = dd_gamma_law(shape, x, above, &front);
        double_double step = over(mul(sub(wanted, dd_log(tail)), tail), above ? neg(front) : front);
        if (!(fabs(step.high) < 1e300)) break;
        if (fabs(step.high) > most) step = dd_of(copysign(most, step.high));
        x = mul(x, dd_exp(step));
        if (fabs(step.high) < 1e-14 * most) return x;
    }
    return dd_of(NAN);
}

static double gamma_cdf(double shape, double x) { return dd_gamma_cdf(dd_of(shape), dd_of(x)).high; }

static double gamma_tail(double shape, double x) { return dd_gamma_tail(dd_of(shape), dd_of(x)).high; }

static double gamma_quantile(double shape, double level) {
    return dd_gamma_quantile(dd_of(shape), dd_of(level)).high;
}

/* The mean of a gamma law's probability, where a Poisson draw is added to the shape. The sum runs
   the way in which the probabilities grow, from where its terms are 1e-24 of the largest. */
static double_double dd_gamma_mixture(double_double shape, double_double count, double_double limit, int above) {
    const double s = shape.high, c = count.high, x = limit.high, root = sqrt(s * s / 4 + c * x) - s / 2;
    double k = floor(above ? fmax(c, root) : fmin(c, root)), share = 1;
    double_double raised, area, step, weight, rising, term, total;
    if (!(k <= 1e5 && s >= 0 && c >= 0 && x >= 0)) return dd_of(NAN);
    if (x == 0) return dd_of(above);
    while ((share *= above ? k / c * fmin((s + k - 1) / x, 1) : c / (k + 1) * fmin(x / (s + k + 1), 1)) > 1e-24)
        k += above ? -1 : 1;
    raised = s + k == 0 ? dd_of(1e-40) : add(shape, dd_of(k));
    area = dd_gamma_law(raised, limit, above, &step);
    step = over(step, above ? raised : limit);
    weight = sub(k == 0 ? dd_of(0) : mul(dd_log(count), dd_of(k)), add(count, dd_stirling(dd_of(k + 1), &rising)));
    weight = dd_exp(add(weight, dd_log(rising)));
    total = term = mul(weight, area);
    while (term.high > 1e-26 * total.high && (above || k > 0)) {
        area = add(area, step);
        k += above ? 1 : -1;
        weight = above ? over(mul(weight, count), dd_of(k)) : over(mul(weight, dd_of(k + 1)), count);
        raised = add(shape, dd_of(k));
        step = above ? over(mul(step, limit), raised) : over(mul(step, raised), limit);
        total = add(total, term = mul(weight, area));
    }
    return total;
}

static double_double dd_gamma_mixture_cdf(double_double shape, double_double count, double_double x) {
    return dd_gamma_mixture(shape, count, x, 0);
}

static double_double dd_gamma_mixture_tail(double_double shape, double_double count, double_double x) {
    return dd_gamma_mixture(shape, count, x, 1);
}

static double gamma_mixture_cdf(double shape, double count, double x) {
    return dd_gamma_mixture_cdf(dd_of(shape), dd_of(count), dd_of(x)).high;
}

static double gamma_mixture_tail(double shape, double count, double x) {
    return dd_gamma_mixture_tail(dd_of(shape), dd_of(count), dd_of(x)).high;
}

/* By its power series, to about 24 digits, for an order up to 1,000 in size. */
static double_double dd_besseli(double_double order, double_double a) {
    const int is_whole = order.high == rint(order.high) && order.low == 0;
    const double_double one = dd_of(1), half = mul(dd_abs(a), dd_of(0.5));
    double_double term, total, log_gamma, rising;
    order = is_whole ? dd_abs(order) : order;
    if (!(fabs(order.high) <= 1000) || (a.high < 0 && !is_whole)) return dd_of(NAN);
    if (a.high == 0) return dd_of(order.high < 0 ? NAN : order.high == 0);
    log_gamma = dd_stirling(add(order, one), &rising);
    term = dd_exp(add(sub(mul(order, dd_log(half)), log_gamma), dd_log(dd_abs(rising))));
    total = term = rising.high < 0 ? neg(term) : term;
    for (int k = 1; fabs(term.high) > 1e-33 * fabs(total.high) || k < 1 - order.high; k++) {
        term = over(mul(mul(term, half), half), mul(add(order, dd_of(k)), dd_of(k)));
        total = add(total, term);
    }
    return a.high < 0 && fmod(order.high, 2) == 1 ? neg(total) : total;
}

static double bessel_i(double order, double a) { return dd_besseli(dd_of(order), dd_of(a)).high; }

/* A sequence or a list is 0 outside its terms. */
static double_double dd_term(const double_double *terms, int count, int place) {
    return 0 <= place && place < count ? terms[place] : dd_of(0);
}

static double entry_of(const double *terms, int count, int place) {
    return 0 <= place && place < count ? terms[place] : 0.0;
}

static int all_within(const double *terms, int count, double low, double high) {
    for (int k = 0; k < count; k++) if (!(low <= terms[k] && terms[k] <= high)) return 0;
    return 1;
}

static int least_of(int a, int b) { return a < b ? a : b; }

static int most_of(int a, int b) { return a > b ? a : b; }

static int size_of(int a) { return a < 0 ? -a : a; }
