import math
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, stats

import annuitas

IID = {"model": "arima", "mean": 0.05, "sigma": 0.1}
AR = IID | {"ar": [0.5], "sigma": 0.04}
BOND = [50] * 9 + [1000]
LEVELS = [0.01, 0.5, 0.995]
PATHS = [f"{name}.{p}" for name in ("quantiles", "tail_expectations") for p in LEVELS]
THREE_AGES = {"q": [0.1, 0.3, 1], "first_age": 60}


def study(interest, amounts, method="auto", **simulation):
    report = {"moments": 2, "quantiles": LEVELS, "method": method}
    flows = {"amounts": amounts}
    return {"interest": interest, "cashflows": flows, "report": report, "simulation": simulation}


def agree(exact, simulated, paths=PATHS):
    for path in paths:
        figure = simulated.figure(path)
        assert figure.interval[0] <= figure.value <= figure.interval[1]
        assert abs(exact[path] - figure.value) < 4.5 * figure.error + exact.figure(path).error, path


def test_one_insurance_is_a_mixture_of_lognormals():
    policy = [{"product": "whole life", "age": 60, "benefit": 10}]
    found = annuitas.value({"interest": IID, "mortality": THREE_AGES, "policy": policy})
    parts = [stats.lognorm(0.1 * t**0.5, scale=10 * math.exp(-0.05 * t)) for t in (1, 2, 3)]
    levels = np.array([5, 9, 14])
    expected = sum(p * part.cdf(levels) for p, part in zip((0.1, 0.27, 0.63), parts, strict=True))
    assert found.distribution.cdf(levels) == pytest.approx(expected, rel=1e-11)
    assert "mixture" in found.distribution.method


def test_the_recursion_on_the_bond_of_frees():
    found = annuitas.value(study(IID, BOND))
    assert found["quantiles.0.995"] == pytest.approx(1910.15935, abs=1e-4)
    assert found.figure("quantiles.0.995").error < 1e-6 * 1910
    assert found.distribution.expect() == pytest.approx(found.mean, rel=1e-7)


def test_two_payments_of_opposite_sign_against_one_integral():
    law = annuitas.value(study(IID, [-100, 120])).distribution

    def below(level):
        def given(z):
            rest = (level * math.exp(0.05 + 0.1 * z) + 100) / 120
            return stats.norm.pdf(z) * stats.lognorm(0.1, scale=math.exp(-0.05)).cdf(rest)

        return integrate.quad(given, -9, 9, epsabs=1e-12)[0]

    assert [below(level) for level in law.ppf(LEVELS)] == pytest.approx(LEVELS, abs=1e-8)


@pytest.mark.parametrize(
    "interest",
    [IID, IID | {"theta": [-0.4]}, IID | {"theta": [0.6], "past_shocks": [0.05]}],
    ids=["iid", "stationary", "known"],
)
def test_recursion_and_simulation_agree_for_mixed_signs(interest):
    amounts = [-30, -30, 0, 40, -10, 90]
    exact = annuitas.value(study(interest, amounts))
    assert "recursion" in exact.figure("quantiles.0.5").method
    agree(exact, annuitas.value(study(interest, amounts, "simulation", paths=32_768)))


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    exact = annuitas.value(study(IID, BOND))
    for reduction in (True, False):
        runs = [
            annuitas.value(
                study(IID, BOND, "simulation", paths=8192, seed=s, variance_reduction=reduction)
            )
            for s in range(12)
        ]
        ends = [(exact[path], *run.figure(path).interval) for run in runs for path in PATHS]
        assert np.mean([low <= true <= high for true, low, high in ends]) > 0.85


def test_sobol_points_narrow_the_interval():
    errors = [
        annuitas.value(study(AR, BOND, paths=16_384, variance_reduction=on)).figure(PATHS[1]).error
        for on in (True, False)
    ]
    assert errors[0] < errors[1] / 3


def test_the_comonotonic_bounds_enclose_the_tail_expectation():
    exact, near = (annuitas.value(study(IID, BOND, m)) for m in ("auto", "comonotonic"))
    for path in PATHS[3:]:
        assert near[f"bounds.lower.{path}"] < exact[path] < near[f"bounds.upper.{path}"]
    assert near["quantiles.0.995"] == pytest.approx(exact["quantiles.0.995"], rel=0.005)


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize(
    "interest",
    [
        AR,
        {"model": "arch", "mean": 0.05, "delta0": 0.001, "delta1": 0.05, "past_shocks": [0.02]},
        {"model": "cir-discount", "gamma": 0.1, "sigma2": 0.01, "a": 3},
        {"model": "scenarios", "forces": [[0.01] * 5, [0.09] * 5], "weights": [0.3, 0.7]},
    ],
    ids=lambda interest: interest["model"],
)
def test_drawn_deaths_have_the_exact_moments(interest, count):
    policies = [
        {"product": "endowment", "age": 60, "term": 2, "premium": 0.3, "count": count},
        {"product": "annuity due", "age": 61, "benefit": 0.4},
    ]
    found = annuitas.value({"interest": interest, "mortality": THREE_AGES, "policy": policies})
    for order, exact in enumerate((found.mean, found.sd, found.skewness), 1):
        figure = found.distribution._shape(order)
        assert abs(figure.value - exact) < 4.5 * figure.error


def test_a_very_large_block_says_whose_deaths_are_drawn():
    policies = {"product": "whole life", "age": 30, "benefit": np.arange(1.0, 5001)}
    tables = {"interest": IID, "mortality": {"table": "soa:517"}, "policies": policies}
    found = annuitas.value(tables | {"report": {"moments": 2}})
    assert "1,000 largest policies" in found.distribution.method
    assert found.distribution._shape(2).value == pytest.approx(found.sd, rel=0.03)


def test_a_method_that_does_not_apply_is_refused():
    with pytest.raises(annuitas.InputError, match="iid or MA"):
        annuitas.value(study(AR, BOND, "recursion", paths=4096))


def test_a_tail_that_the_paths_do_not_reach_is_no_number():
    found = annuitas.value(study(AR, BOND, paths=1024))
    assert found["quantiles.0.995"] is None
    assert found["quantiles.0.5"] is not None


def test_a_seed_gives_the_same_on_any_number_of_workers():
    tables, seen = study(AR, BOND, paths=300_000), []
    results = []
    for workers in (1, 5):
        with ThreadPoolExecutor(workers) as pool:
            found = annuitas.value(tables, executor=pool, progress=lambda *step: seen.append(step))
        results.append(found.to_dict())
    assert results[0] == results[1]
    assert seen[0][0] < seen[-1][0] == seen[-1][1] >= 300_000


LONG = f"""interest = {{ model = "arima", mean = 0.05, ar = [0.5], sigma = 0.04 }}
cashflows.amounts = {[1] * 40}
report = {{ moments = 1, quantiles = [0.99] }}
simulation.paths = """


def test_a_chunk_whose_answer_is_lost_is_run_again(write):
    class Losing(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *call):
            self.submitted += 1
            return super().submit(*((int, "lost") if self.submitted == 3 else call))

    path = write(LONG + "4096")
    with Losing(2) as executor:
        assert annuitas.value(path, executor=executor).to_dict() == annuitas.value(path).to_dict()
    assert executor.submitted > 3


@pytest.mark.slow
def test_dask_gives_the_same_even_when_a_worker_is_lost(run, write):
    from distributed import Client, LocalCluster

    path = write(LONG + "400000")
    local = annuitas.value(path).to_dict()
    options = {"processes": False, "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **options) as cluster:
        assert run("value", path, "--json", "--scheduler", cluster.scheduler_address).json == local
        with Client(cluster) as client:
            doomed = [next(iter(client.scheduler_info()["workers"]))]

            def lose_one(done, total):
                if doomed:
                    remove = cluster.scheduler.remove_worker
                    client.sync(remove, doomed.pop(), stimulus_id="lost")

            found = annuitas.value(path, executor=client.get_executor(), progress=lose_one)
            assert len(cluster.scheduler.workers) == 1
    assert found.to_dict() == local


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_stops_a_long_run(write):
    script = (
        "import signal, sys, scipy.stats.qmc;"
        "from annuitas import cli; import annuitas.numeric.valuation;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "print(flush=True); sys.exit(cli.run(sys.argv[1:]))"
    )
    command = [sys.executable, "-P", "-c", script, "value", write(LONG + "10000000000")]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        job.stdout.readline()
        time.sleep(2)
        job.send_signal(signal.SIGINT)
        out, err = job.communicate(timeout=120)
    assert (job.returncode, out, err.strip()) == (130, "", "error: interrupted")


def test_a_moment_that_rare_paths_carry_is_not_simulated():
    walk = {"model": "arima", "d": 1, "mean": 0, "sigma": 0.015, "past_rates": [0.05]}
    tables = study(walk, [1] * 80, paths=8192)
    assert "too heavy" in annuitas.value(tables).figure("tail_expectations.0.5").method
    tables |= {"policy": [{"product": "bond", "term": 80}], "indexation": {"share": 0, "hurdle": 0}}
    assert annuitas.value(tables).mean is None


def test_a_claim_too_rare_to_be_drawn_widens_the_interval():
    policy = [{"product": "term", "age": 0, "term": 1, "benefit": 1e6, "count": 2}]
    tables = study(IID, [0], paths=8192) | {"mortality": {"q": [1e-6]}, "policy": policy}
    found = annuitas.value(tables)
    low, high = found.figure("tail_expectations.0.995").interval
    assert low < found.mean / 0.005 < high


@pytest.mark.parametrize("amounts", [BOND, [0] * 9 + [1], [1, 1, 0, 0, 0, 0]])
def test_a_seed_gives_the_same_whichever_vectors_the_processor_finds(monkeypatch, amounts):
    tables = study(AR, amounts, "simulation", paths=8192)
    expected = annuitas.value(tables)["quantiles.0.5"]
    eigh, svd, rng = np.linalg.eigh, np.linalg.svd, np.random.default_rng(1)

    def other_signs(matrix):
        sizes, vectors = eigh(matrix)
        return sizes, vectors * rng.choice([-1, 1], len(sizes))

    def other_rounding(matrix, **options):
        return svd(matrix * (1 + 1e-15 * rng.standard_normal(matrix.shape)), **options)

    monkeypatch.setattr(np.linalg, "eigh", other_signs)
    monkeypatch.setattr(np.linalg, "svd", other_rounding)
    assert annuitas.value(tables)["quantiles.0.5"] == pytest.approx(expected, rel=1e-10)
