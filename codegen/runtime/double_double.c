/* Support for generated C. Each paragraph is copied only where it is used. */

/* About 32 digits, as high + low. It needs IEEE arithmetic, so no -ffast-math. */
typedef struct { double high, low; } wide;

static wide wide_of(double value) { wide made = {value, 0.0}; return made; }

static wide gathered(double value, double error) {
    wide made;
    made.high = value + error;
    made.low = error - (made.high - value);
    return made;
}

static wide neg(wide a) { wide made = {-a.high, -a.low}; return made; }

static wide add(wide a, wide b) {
    const double total = a.high + b.high, moved = total - a.high;
    return gathered(total, (a.high - (total - moved)) + (b.high - moved) + (a.low + b.low));
}

static wide sub(wide a, wide b) { return add(a, neg(b)); }

static wide mul(wide a, wide b) {
    const double product = a.high * b.high;
    return gathered(product, fma(a.high, b.high, -product) + (a.high * b.low + a.low * b.high));
}

static wide over(wide a, wide b) {
    const wide guess = wide_of(a.high / b.high);
    return add(guess, wide_of(sub(a, mul(b, guess)).high / b.high));
}

static wide wide_abs(wide a) { return a.high < 0 ? neg(a) : a; }

static wide wide_power(wide base, int exponent) {
    wide result = wide_of(1);
    for (int left = exponent < 0 ? -exponent : exponent; left > 0; left /= 2) {
        result = left % 2 ? mul(result, base) : result;
        base = mul(base, base);
    }
    return exponent < 0 ? over(wide_of(1), result) : result;
}

/* exp(a) is (1 + the result) 2^doublings. */
static wide reduced_exp(wide a, int *doublings) {
    const wide log_of_2 = {0.6931471805599453, 2.3190468138462996e-17};
    wide series = wide_of(1);
    a = fabs(a.high) > 800 ? wide_of(copysign(800, a.high)) : a;
    *doublings = isnan(a.high) ? 0 : (int) rint(a.high / log_of_2.high);
    a = mul(sub(a, mul(log_of_2, wide_of(*doublings))), wide_of(1.0 / 64));
    for (int k = 12; k > 1; k--) series = add(over(mul(a, series), wide_of(k)), wide_of(1));
    a = mul(a, series);
    for (int k = 0; k < 6; k++) a = mul(a, add(a, wide_of(2)));
    return a;
}

static wide wide_exp(wide a) {
    int doublings;
    a = add(reduced_exp(a, &doublings), wide_of(1));
    a.high = ldexp(a.high, doublings);
    a.low = ldexp(a.low, doublings);
    return a;
}

static wide wide_expm1(wide a) {
    int doublings;
    return fabs(a.high) < 0.3 ? reduced_exp(a, &doublings) : sub(wide_exp(a), wide_of(1));
}

static wide wide_sinh(wide a) { return mul(sub(wide_expm1(a), wide_expm1(neg(a))), wide_of(0.5)); }

static wide wide_cosh(wide a) { return mul(add(wide_exp(a), wide_exp(neg(a))), wide_of(0.5)); }

static wide wide_tanh(wide a) {
    const wide excess = wide_expm1(mul(wide_of(-2), wide_abs(a)));
    return mul(over(excess, add(excess, wide_of(2))), wide_of(a.high < 0 ? 1 : -1));
}

static wide wide_log(wide a) {
    const double guess = log(a.high);
    const wide excess = sub(mul(a, wide_exp(wide_of(-guess))), wide_of(1));
    return add(sub(excess, mul(mul(excess, excess), wide_of(0.5))), wide_of(guess));
}

static wide wide_log1p(wide a) {
    if (fabs(a.high) < 1e-11) return sub(a, mul(mul(a, a), wide_of(0.5)));
    return wide_log(add(a, wide_of(1)));
}

static wide wide_sqrt(wide a) {
    const wide guess = wide_of(sqrt(a.high));
    return guess.high == 0 ? guess : add(guess, over(sub(a, mul(guess, guess)), add(guess, guess)));
}

/* By a series of positive terms. Beyond 8.6 it is 1 to this precision. */
static wide wide_erf(wide a) {
    const wide scale = {1.1283791670955126, 1.533545961316588e-17};
    wide term = fabs(a.high) > 8.6 ? wide_of(copysign(8.6, a.high)) : a, total = term;
    const wide square = mul(term, term);
    for (int odd = 3; fabs(term.high) > 1e-33 * fabs(total.high); odd += 2) {
        term = over(mul(term, add(square, square)), wide_of(odd));
        total = add(total, term);
    }
    return mul(mul(total, wide_exp(neg(square))), scale);
}

static wide wide_pi(void) { wide made = {3.141592653589793, 1.2246467991473532e-16}; return made; }

/* A sequence or a list is 0 outside its terms. */
static wide wide_term(const wide *terms, int count, int place) {
    return 0 <= place && place < count ? terms[place] : wide_of(0);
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
