"""A loop runs exactly once, whatever the state of numba's cache."""

import errno
import importlib
import os
import sys
import zipfile

import numba
import numpy as np
import pytest
from numba.core.event import install_recorder

from sktbm._tensor import compiler
from sktbm._tensor.compiler import compiled

LOOP = """
def add_one(values):
    values[0] += 1
    if values[0] < 0:
        raise OSError("negative")
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def new_loop(cache, tmp_path, monkeypatch):
    """Give a loop as a new process would find it."""
    (path := tmp_path / "cached_loop.py").write_text(LOOP)
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: compiled(importlib.import_module(path.stem).add_one)
    del sys.modules[path.stem]


def count_compilations(loop):
    values = np.zeros(1)
    with install_recorder("numba:compile") as recorder:
        loop(values)
        loop(values)
    assert values[0] == 2
    return sum(
        event.is_start and event.data["dispatcher"].py_func is loop.__wrapped__
        for _, event in recorder.buffer
    )


def refuse_writing(monkeypatch, pattern, code):
    real_open = open

    def failing_open(path, mode="r", *arguments, **keywords):
        if "w" in mode and pattern in str(path):
            raise OSError(code, os.strerror(code))
        return real_open(path, mode, *arguments, **keywords)

    monkeypatch.setattr("builtins.open", failing_open)


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[: len(data) // 2], lambda _: b"garbage\n" * 9],
    ids=["empty", "truncated", "garbage"],
)
@pytest.mark.parametrize("is_writable", [True, False])
def test_a_damaged_cache(suffix, damage, is_writable, new_loop, cache, monkeypatch):
    assert count_compilations(new_loop()) == 1
    [path] = cache.rglob("*" + suffix)
    path.write_bytes(damage(path.read_bytes()))
    if not is_writable:
        refuse_writing(monkeypatch, ".nb", errno.EROFS)
    assert count_compilations(new_loop()) == 1
    assert count_compilations(new_loop()) == (0 if is_writable else 1)


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_full_disk_costs_no_second_compilation(suffix, new_loop, monkeypatch):
    refuse_writing(monkeypatch, suffix, errno.ENOSPC)
    assert count_compilations(new_loop()) == 1


def test_a_change_in_another_file_renews_the_cache(new_loop, cache, monkeypatch):
    (path := cache.parent / "package" / "inner" / "helpers.py").parent.mkdir(
        parents=True
    )
    for source in "STEP = 1", "STEP = 2":
        path.write_text(source)
        monkeypatch.setattr(compiler, "_SOURCES", compiler._digest(path.parents[1]))
        assert count_compilations(new_loop()) == 1
        assert count_compilations(new_loop()) == 0
    assert len(list(cache.rglob("*.nbc"))) == 1


def test_a_loops_own_error_is_not_retried(new_loop):
    values = np.array([-2.0])
    with pytest.raises(OSError, match="negative"):
        new_loop()(values)
    assert values[0] == -1


def test_a_numba_without_the_private_options(new_loop, monkeypatch):
    monkeypatch.setattr(compiler, "_PRIVATE_OPTIONS", {"_no_such_option": False})
    assert count_compilations(new_loop()) == 1


def test_a_zipped_install_notices_a_change_in_any_file(tmp_path):
    digests = set()
    for constant in 1, 2:
        with zipfile.ZipFile(path := tmp_path / f"{constant}.zip", "w") as archive:
            archive.writestr("package/__init__.py", "")
            archive.writestr("package/inner/constants.py", f"STEP = {constant}")
        digests.add(compiler._digest(zipfile.Path(path, "package/")))
    assert len(digests) == 2
