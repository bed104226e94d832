"""What we assume of other packages and of the machine."""

import configparser
import os
import re
import sys
from math import inf
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import oefcore
from oefcore import cores
from oefcore.conic import jit, kernel_cache
from tests.built_manual import pages_with_unrendered_includes
from tests.helpers import ROOT

V1 = "sys/fs/cgroup/cpu/cpu.cfs_"


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({}, inf),
        ({"sys/fs/cgroup/cpu.max": "max 100000\n"}, inf),
        ({"sys/fs/cgroup/cpu.max": "150000 100000\n"}, 1.5),
        ({f"{V1}quota_us": "-1\n", f"{V1}period_us": "100000\n"}, inf),
        ({f"{V1}quota_us": "300000\n", f"{V1}period_us": "100000\n"}, 3),
        (
            {
                "proc/self/cgroup": "0::/jobs/ours\n",
                "sys/fs/cgroup/jobs/cpu.max": "200000 100000\n",
                "sys/fs/cgroup/jobs/ours/cpu.max": "800000 100000\n",
                "sys/fs/cgroup/jobs/theirs/cpu.max": "100000 100000\n",
            },
            2,
        ),
    ],
)
def test_a_containers_quota_is_read(tmp_path, files, quota):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == quota


@pytest.mark.parametrize(("quota", "count"), [(inf, 64), (1.5, 2), (0.2, 1), (100, 64)])
def test_the_core_count_keeps_to_the_quota(monkeypatch, quota, count):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    assert cores.core_count() == count


@pytest.mark.parametrize("place", ["beside the source", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "linux", "darwin"])
def test_a_kernel_is_sought_where_numba_caches_it(tmp_path, monkeypatch, place):
    from numba.core import caching, config
    from numba.misc import appdirs

    source = tmp_path / "package/loops.py"
    source.parent.mkdir()
    source.write_text("def loop(): pass")
    names = {"__name__": "loops"}
    exec(compile(source.read_text(), str(source), "exec"), names)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    if place != "beside the source":
        (source.parent / "__pycache__").touch()  # a file in its place stops even root
    if place.isupper():
        monkeypatch.setenv(place, str(tmp_path / "chosen"))
    monkeypatch.setattr(config, "CACHE_DIR", os.environ.get("NUMBA_CACHE_DIR", ""))
    platform = "darwin" if place == "darwin" else "linux"
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(appdirs, "system", platform)

    cache = caching.CompileResultCacheImpl(names["loop"])
    assert not kernel_cache.holds(names["loop"])
    Path(cache.locator.get_cache_path(), f"{cache.filename_base}.nbi").touch()
    assert kernel_cache.holds(names["loop"])


def test_a_kernels_cached_name_changes_with_the_file_of_a_helper(tmp_path):
    def cached_name(step):
        names = {"__name__": "loops", "jit": jit}
        for file, text in (("inner", f"@jit.helper\ndef inner(): return {step}"), ("outer", "def outer(): inner()")):
            (tmp_path / file).write_text(text)
            exec(compile(text, str(tmp_path / file), "exec"), names)
        name = jit.compilable(names["outer"])._stamped.__qualname__
        del jit._compiled_forms[names["inner"]]
        return name

    assert cached_name(1) == cached_name(1) != cached_name(2)


def test_no_qdldl_is_allowed_that_errs_with_numpy_2():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    (line,) = re.findall(r"qdldl.*", setup["options"]["install_requires"])
    assert list(Requirement(line).specifier.filter(["0.1.7", "0.1.7.post0", "0.1.7.post1"])) == ["0.1.7.post1"]


def test_the_examples_page_includes_every_example():
    included = re.findall(r'^--8<-- "(.*)"$', (ROOT / "docs/examples.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(included) == sorted(f"examples/{path.name}" for path in (ROOT / "examples").glob("*.py"))


@pytest.mark.parametrize(
    ("shown", "found"),
    [
        ("<span>--</span><span>8</span> <span>&lt;</span> <span>--</span>&quot;examples/a.py&quot;", True),
        ("<p>--8&lt;-- &quot;a.md&quot;</p>", True),
        ("<p>::: oefcore.solve</p>", True),
        ("<code>import oefcore  # 8 &lt; 9</code>", False),
    ],
)
def test_an_unrendered_include_is_found(tmp_path, shown, found):
    (tmp_path / "index.html").write_text(shown)
    assert bool(pages_with_unrendered_includes(tmp_path)) == found


def test_a_solve_holds_blas_to_one_thread_and_gives_the_users_setting_back(small, monkeypatch):
    from threadpoolctl import threadpool_info, threadpool_limits

    from oefcore.problems import call

    def counts():
        return {item["num_threads"] for item in threadpool_info() if "scipy_openblas" in item["prefix"]}

    seen, original = [], call.solve_horizon
    monkeypatch.setattr(call, "solve_horizon", lambda *arguments: seen.append(counts()) or original(*arguments))
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("NumPy and SciPy have another BLAS here")
        oefcore.solve(small)
        assert (seen, counts()) == ([{1}], {2})
