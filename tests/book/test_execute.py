import os
import tempfile
from pathlib import Path

import psutil
import pytest

from switchback_cuped.book import BuildError
from switchback_cuped.book.chapters import Chapter, configure, load
from switchback_cuped.book.execute import Runs
from switchback_cuped.errors import InputError


def test_a_run_is_reused_until_something_that_it_depends_on_changes(tiny, edit, monkeypatch):
    def chapter(**given):
        return configure(load(tiny, "index"), False, {"path": "own.txt", **given})[0]

    def is_fresh(**given):
        return Runs(tiny, Path("out")).find(chapter(**given)) is not None

    package = tiny.with_name("package") / "__init__.py"
    taxis = tiny.with_name("taxis") / "green.parquet"
    files = [Path("own.txt"), tiny / "data" / "recorded.csv", taxis, package]
    for file in files:
        file.parent.mkdir(exist_ok=True)
        file.write_text("first")
    monkeypatch.setattr("switchback_cuped.resources.__file__", str(package))
    assert not is_fresh()
    executed = Runs(tiny, Path("out")).update([chapter()])["index"]
    assert executed.cells[-1].outputs[0].text == "first\n"

    edit("notebooks/index.py", "Start with", "Begin with")
    edit("notebooks/index.py", "import Path", "import Path  # a comment")
    assert is_fresh()
    assert "Begin with" in chapter().notebook(executed).cells[0].source
    assert not is_fresh(seed="1")
    for file in files:
        file.write_text("other")
        assert not is_fresh(), file
        file.write_text("first")
        assert is_fresh(), file
    edit("notebooks/index.py", "seed {seed}", "Seed {seed}")
    assert not is_fresh()


@pytest.mark.parametrize(
    ("code", "error", "message"),
    [
        ("import warnings; warnings.warn('shaky')", BuildError, "(?s)'odd' failed.*shaky"),
        ("import switchback_cuped as sc; raise sc.InputError('Few.')", InputError, "'odd': Few"),
    ],
)
def test_a_warning_or_a_refusal_names_the_chapter_and_is_not_kept(tiny, code, error, message):
    source = (tiny / "notebooks" / "index.py").read_text()
    chapter = Chapter.parse("odd", f"{source}\n# %%\n{code}\n")
    runs = Runs(tiny, Path("out"))
    with pytest.raises(error, match=message):
        runs.update([chapter])
    assert runs.find(chapter) is None


def test_a_chapter_leaves_none_of_its_workers_running(tiny, edit):
    workers = "import os, joblib\nprint(*joblib.Parallel(2)([joblib.delayed(os.getpid)()] * 4))"
    edit("notebooks/index.py", "import Path", f"import Path\n{workers}\n")
    executed = Runs(tiny, Path("out")).update(configure(load(tiny, "index"), False, {}))["index"]
    printed = [out.text for cell in executed.cells for out in cell.get("outputs", [])]
    pids = [int(pid) for pid in printed[0].splitlines()[0].split()]
    assert len(pids) == 4
    assert not any(map(psutil.pid_exists, pids))


@pytest.mark.skipif(os.name != "posix", reason="Windows has only ports")
@pytest.mark.parametrize(("folder", "transport"), [(None, "ipc"), ("long" * 30, "tcp")])
def test_a_kernel_needs_no_port_unless_its_folder_is_too_deep(tiny, monkeypatch, folder, transport):
    if folder:
        Path(folder).mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(Path(folder).resolve()))
    source = (tiny / "notebooks" / "index.py").read_text()
    code = "import ipykernel; print(ipykernel.get_connection_info(unpack=True)['transport'])"
    chapter = Chapter.parse("asks", f"{source}\n# %%\n{code}\n")
    executed = Runs(tiny, Path("out")).update([chapter])["asks"]
    assert executed.cells[-1].outputs[0].text == f"{transport}\n"
