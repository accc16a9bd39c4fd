import subprocess
import sys
from pathlib import Path

# A shell changes its whole process, so it gets one of its own.
SHELL = """
import sys
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from tests.output.made import make_result

shell = InteractiveShell.instance(user_ns={"result": make_result({})})
shell.run_cell("import io, pickle")
for cell in sys.argv[1:]:
    with capture_output() as captured:
        shell.display_trap.hook = sys.displayhook  # Or a cell's last value would not be captured.
        shell.run_cell(cell).raise_error()
    print(sum("image/png" in output.data for output in captured.outputs))
"""


def test_a_plot_is_shown_once_wherever_it_stands_in_its_cell(tmp_path, monkeypatch):
    images = {
        "result.plot()": 1,
        "figure = result.plot()": 1,
        "figure": 1,
        "result.plot().show()": 1,
        "for kind in ('forest', 'histogram'): result.plot(kind)": 2,
        "result.plot().savefig(io.BytesIO())": 0,
        "copy = pickle.loads(pickle.dumps(result.plot()))": 1,
        "pass": 0,
    }
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    command = [sys.executable, "-c", SHELL, *images]
    printed = subprocess.check_output(command, text=True, cwd=Path(__file__).parents[2])
    assert dict(zip(images, map(int, printed.split()), strict=True)) == images
