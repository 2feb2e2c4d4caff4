import shutil
import subprocess
import sys
from pathlib import Path


def test_a_kernel_is_compiled_again_when_a_file_that_it_imports_changes_and_only_then(tmp_path):
    (package := tmp_path / "meolut").mkdir()
    shutil.copy(Path(__file__).parents[1] / "meolut" / "compiled.py", package)
    (package / "__init__.py").touch()
    (package / "middle.py").write_text("from meolut import low\nVALUE = low.VALUE\n")
    (package / "high.py").write_text(
        "from meolut.compiled import kernel\nfrom meolut.middle import VALUE\n@kernel\ndef get():\n    return VALUE\n"
    )

    def run(value):
        (package / "low.py").write_text(f"VALUE = {value}\n")
        code = "from meolut.high import get; print(get(), len(get.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
