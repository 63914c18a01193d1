"""The memory guard sees the limits that apply, and counts what will be allocated."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hdvar import HighDimOLS
from hdvar._support import memory
from tests.io.files import write_names
from tests.support import ar_matrix, assert_same, draw, may_warn, run_python

MB = 10**6
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Lay out a cgroup file system, and put this process in job/step/task."""

    def lay_out(version, files, root="/"):
        line = "0::/job/step/task" if version == "cgroup2" else "4:cpu,memory:/job/step/task"
        (tmp_path / "own").write_text(f"7:pids:/elsewhere\n{line}\n")
        mount = f"30 23 0:26 {root} {tmp_path}/fs rw shared:4 - {version} cgroup rw,cpu,memory"
        (tmp_path / "mounts").write_text(f"22 1 8:1 / / rw - ext4 /dev/a rw\n{mount}\n")
        for name, content in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{content}\n")
        monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
        monkeypatch.setattr(memory, "_MOUNTS", tmp_path / "mounts")

    return lay_out


@pytest.mark.parametrize(("root", "job"), [("/", "job/"), ("/job", "")])
def test_a_limit_on_an_enclosing_cgroup_counts_and_its_cached_files_do_not(cgroups, root, job):
    stat = f"anon {90 * MB}\nactive_file {150 * MB}\ninactive_file {50 * MB}"
    files = {"memory.max": 400 * MB, "memory.current": 300 * MB, "memory.stat": stat}
    files["step/task/memory.max"] = "max"
    cgroups("cgroup2", {job + name: content for name, content in files.items()}, root)
    assert memory.available() == 300 * MB


def test_the_first_version_of_cgroups(cgroups):
    stat = f"active_file 0\ntotal_active_file {30 * MB}\ntotal_inactive_file {20 * MB}"
    files = {
        "memory.limit_in_bytes": 400 * MB,
        "memory.usage_in_bytes": 300 * MB,
        "memory.stat": stat,
    }
    cgroups("cgroup", {f"job/step/{name}": content for name, content in files.items()})
    assert memory.available() == 150 * MB


@on_linux
def test_the_pages_of_a_mapped_file_are_not_counted(cgroups, tmp_path):
    cgroups("cgroup2", {"job/memory.max": 4000 * MB})
    np.ones(200 * MB, dtype=np.int8).tofile(tmp_path / "x")
    before, mapped = memory.available(), np.memmap(tmp_path / "x", np.int8, "r")
    assert mapped[::4096].all()
    assert memory.available() > before - 50 * MB


@on_linux
@pytest.mark.parametrize(("limit", "use"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
@pytest.mark.slow
def test_ulimit_is_seen_and_the_advice_works_under_it(limit, use):
    output = run_python(f"""
        import resource, numpy as np, psutil
        from scipy import sparse
        from hdvar import HighDimOLS
        x = sparse.random(15000, 15000, 0.0005, random_state=np.random.default_rng(0))
        model = HighDimOLS(np.random.default_rng(0).normal(size=15000), x)
        most = psutil.Process().memory_info().{use} + 10**9
        resource.setrlimit(resource.{limit}, (most, most))
        try:
            model.fit("ridgepath")
        except ValueError as error:
            print(error, model.fit(traces="randomized").nobs, model.fit().nobs)
    """)
    assert output.endswith('fit(traces="randomized"). 15000 15000')


def jobs():
    y, x = draw(8000, 2)
    data = pd.DataFrame(x, columns=["a", "b"]).assign(y=y, g=np.arange(8000) % 200)
    wide, sigma = draw(20, 1800), ar_matrix(1800, 0.3)
    large = draw(1800, 1801)
    return {
        "covariates": lambda: HighDimOLS.from_formula("y ~ a + b", data, covariates="C(g)"),
        "interactions": lambda: HighDimOLS.from_formula("y ~ (a + b + I(a^2)):C(g)", data),
        "given covariance": lambda: HighDimOLS(*wide, predictor_cov=sigma),
        "decomposition": lambda: HighDimOLS(*large).fit("reml").summary(),
    }


@pytest.mark.parametrize("job", ["covariates", "interactions", "given covariance", "decomposition"])
def test_work_is_refused_with_less_memory_than_it_takes(job, monkeypatch):
    work = jobs()[job]
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A summary's likelihood intervals take 10 MB more, which is still under one Gram matrix.
    monkeypatch.setattr(memory, "_OVERHEAD", (20 if job == "decomposition" else 10) * MB)
    monkeypatch.setattr(memory, "available", lambda: peak)
    with pytest.raises(ValueError, match="GB of memory"):
        work()


@may_warn("correlations or unequal variances", "predictors' variance is")
@pytest.mark.parametrize(("n", "d"), [(90, 30), (40, 70)])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("reach", [0, 2])
def test_a_sparse_covariance_gives_the_dense_result(n, d, standardize, reach, rng):
    y, x = draw(n, d)
    x[:, 3] = 5
    order, units = rng.permutation(d), rng.uniform(0.5, 2, d)
    sigma = np.triu(np.tril(ar_matrix(d, 0.4), reach), -reach)[np.ix_(order, order)]
    sigma *= np.outer(units, units)
    found, expected = (
        HighDimOLS(y, x, predictor_cov=held(sigma), standardize=standardize).fit()
        for held in (sparse.coo_matrix, np.asarray)
    )
    assert_same(found, expected)
    pd.testing.assert_frame_equal(found.compare(), expected.compare(), rtol=1e-6)


def test_a_sparse_covariance_is_never_made_dense(rng, monkeypatch):
    d = 200_000
    x, y = sparse.random(50, d, 0.01, "csc", random_state=rng), rng.normal(size=50)
    monkeypatch.setattr(memory, "available", lambda: 500 * MB)
    found = HighDimOLS(y, x, predictor_cov=sparse.identity(d)).fit(check=False)
    assert_same(found, HighDimOLS(y, x, predictor_cov="identity").fit(check=False))
    banded = sparse.diags([0.2, 1, 0.2], [-1, 0, 1], (d, d))
    assert HighDimOLS(y, x, predictor_cov=banded).fit(check=False).nobs == 50
    scattered = sparse.random(d, d, 10 / d, random_state=rng) / 100
    with pytest.raises(ValueError, match="sparse predictor_cov.*banded"):
        HighDimOLS(y, x, predictor_cov=scattered + scattered.T + sparse.identity(d))


@on_linux
@pytest.mark.slow
def test_what_cannot_fit_under_a_cap_is_refused_before_it_is_tried(tmp_path):
    write_names(tmp_path / "a", 40_001, 100_000)
    with (tmp_path / "a.bed").open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        file.truncate(3 + 10_001 * 100_000)
    (tmp_path / "a.rel").write_text("1\n" * 20_000)
    output = run_python(f"""
        import resource, bed_reader, numpy as np, pandas as pd, psutil
        from scipy import sparse
        from hdvar import HighDimMultiOLS, HighDimOLS, io
        rng, eye = np.random.default_rng(0), sparse.eye(40_000, format="csr")
        y, x, wide = rng.normal(size=40_000), rng.normal(size=(40_000, 3)), np.ones((400, 30_000))
        gaps = np.where(np.eye(400), np.nan, rng.normal(size=(400, 400)))
        pd.Series(["a"])  # Arrow reserves much address space with its first text.
        most = psutil.Process().memory_info().vms + 7 * 10**8
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
        for job in [
            lambda: HighDimOLS.from_kernel(y, eye),
            lambda: HighDimOLS(y, x, covariates=eye),
            lambda: HighDimMultiOLS(eye, x),
            lambda: HighDimMultiOLS(gaps, wide, "drop"),
            lambda: io.read_grm({str(tmp_path / "a.rel")!r}),
            lambda: io.read_plink({str(tmp_path / "a")!r}).to_pandas(),
        ]:
            try:
                job()
            except ValueError as error:
                print(error)
    """)
    remedies = [
        "fewer rows",
        "groups=",
        "fewer outcomes",
        "fewer outcomes",
        "fewer samples",
        ".loc",
    ]
    for message, remedy in zip(output.splitlines(), remedies, strict=True):
        assert "GB is free" in message
        assert remedy in message


def test_memory_that_runs_out_all_the_same_gets_a_remedy(monkeypatch):
    model = HighDimOLS(*draw(30, 5))
    monkeypatch.setattr("hdvar.model.fit_outcome", lambda *_: np.empty(2**60, np.int8))
    with pytest.raises(ValueError, match="The memory ran out .* Use fewer rows"):
        model.fit()
