import csv
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import cdma_rx
from cdma_rx import cli
from cdma_rx.cli import main

SCENARIO = """
[uplink]
users = 2
chips = 4
symbols = 20
pilots = 4
[network]
topology = "path:3"
[sweep]
ebn0_db = [-2, 0, 2]
receivers = ["pilots-lmmse", "clairvoyant-zf"]
min_frame_errors = 30
max_batch = 8
"""

# While the file "hold" exists, this receiver stalls on the quietest point and leaves its process id.
STALLING = """
import os, pathlib, time
import numpy as np

def mine(x, frame_format):
    samples = x.reshape(-1, 20).T
    while pathlib.Path("hold").exists() and np.isclose(x[0, 0, 0], np.load("trigger.npy")):
        pathlib.Path("stalled").mkdir(exist_ok=True)
        pathlib.Path("stalled", str(os.getpid())).touch()
        time.sleep(0.02)
    return samples @ np.linalg.pinv(np.linalg.pinv(frame_format.pilots) @ samples[:4])
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(SCENARIO)
    return tmp_path


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.05)


def test_help_imports_nothing_heavy():
    code = "import sys; from cdma_rx.cli import main; main(['--help']); print(sorted(sys.modules))"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Measure bit error rates" in output
    assert [
        name for name in ("numpy", "scipy", "numba", "commpy", "matplotlib") if f"'{name}'" in output
    ] == []


def test_ber_then_plot_then_replay(folder, capsys):
    assert main(["ber", "s.toml", "--set", "receivers=clairvoyant-zf", "--set", "ebn0_db=-2,40"]) == 0
    shown = capsys.readouterr()
    assert "[2/2] clairvoyant-zf at Eb/N0 = 40 dB: 2,000 frames" in shown.err
    noisy, clean = csv.DictReader((folder / "results" / "ber.csv").read_text().splitlines())
    assert list(noisy)[
        :10
    ] == "receiver,ebn0_db,snr_db,frames,bits,bit_errors,ber,ber_low,ber_high,stop".split(",")  # noqa: SIM905
    assert f"{float(noisy['ber']):.2e}" in shown.out
    assert f"< {float(clean['ber_high']):.1e}" in shown.out
    assert (folder / "results" / "ber.png").read_bytes().startswith(b"\x89PNG")

    for name, start in ("a.pdf", b"%PDF"), ("a.svg", b"<?xml"):
        assert main(["plot", "results", "results", "--label", "x", "--label", "$y", "--out", name]) == 0
        assert (folder / name).read_bytes().startswith(start)
    assert main(["replay", "results", "--where", "ebn0_db=-2", "--out", "frame.npy"]) == 0
    assert f"frame {noisy['worst_frame']}: " in capsys.readouterr().out
    sent = cdma_rx.simulate("s.toml", int(noisy["worst_frame"]) + 1, ebn0_db=-2)
    assert np.array_equal(np.load("frame.npy"), sent.x[-1])

    for arguments, message in [
        (["plot", "results", "--out", "a.bmp"], "use .png, .pdf, .svg"),
        (["plot", "results", "--x", "users"], "no key 'users'"),
        (["plot", "results", "--x", "traffic"], "no traffic"),
        (["plot", "results", "--receiver", "dals"], "dals"),
        (["replay", "results", "--frame", "-1"], "not -1"),
        (["replay", "results", "--out", "f.npy"], "saves one frame"),
    ]:
        assert main(arguments) == 1
        assert message in capsys.readouterr().err


@pytest.mark.parametrize("frames", [[], ["--frames", "3"]])
def test_simulate_writes_observations_that_its_truth_explains(frames):
    assert main(["simulate", "s.toml", "--noiseless", "--out", "x.npz", *frames]) == 0
    with np.load("x.npz") as observed, np.load("x.truth.npz") as truth:
        assert not {"symbols", "bits", "gains"} & set(observed)
        model = np.einsum("...ar,...cr,...sr->...acs", truth["gains"], truth["codes"], truth["symbols"])
        assert model.shape == (3,) * bool(frames) + (3, 4, 20)
        assert np.allclose(observed["x"], model)
        assert (truth["symbols"][..., :4, :] == np.load("x.pilots.npy")).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ber", "absent.toml"], "absent.toml: No such file"),
        (["ber", "--set", "usres=3"], "did you mean 'uplink.users'"),
        (["ber", "\x1b[31m.toml"], "?[31m.toml: No such file"),
        (["ber", "--set", "users"], "KEY=VALUE"),
        (["ber", "--out", "s.toml"], "is a file"),
        (["ber", "--receiver", "absent.py:f"], "No such file"),
        (["ber", "--workers", "2", "--scheduler", "unused"], "not both"),
        (["simulate", "--out", "x.txt"], "must end in"),
        (["simulate", "--out", "x.npy", "--frames", "1000000000"], "GB of memory"),
        (["plot", "."], "holds no stored run"),
    ],
)
def test_bad_input_gets_one_line(capsys, arguments, message):
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line


@pytest.mark.skipif(sys.platform != "linux", reason="needs forked workers and POSIX signals")
@pytest.mark.parametrize(("victim", "status"), [("parent", -9), ("terminal", 130), ("worker", 1)])
def test_a_killed_run_resumes_to_the_counts_of_an_unbroken_one(folder, capsys, victim, status):
    psutil = pytest.importorskip("psutil")
    (folder / "mine.py").write_text(STALLING)
    np.save("trigger.npy", cdma_rx.simulate("s.toml", range(20, 21), ebn0_db=2).x[0, 0, 0, 0])
    (folder / "hold").touch()
    command = [
        "ber",
        "s.toml",
        "--receiver",
        "mine.py:mine",
        "--receiver",
        "clairvoyant-zf",
        "--workers",
        "2",
    ]

    def two_points_stored():
        stored = (folder / "results" / "counts.json").exists()
        return stored and sum(point.finished for point in cdma_rx.load_result("results").points) == 4

    launch = [sys.executable, "-m", "cdma_rx", *command]
    with subprocess.Popen(launch, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            wait_for(lambda: any(folder.glob("stalled/*")) and two_points_stored())
            workers = psutil.Process(process.pid).children()
            assert len(workers) == 2
            assert main(command) == 1
            assert "another sweep is running" in capsys.readouterr().err
            if victim == "terminal":
                os.killpg(process.pid, signal.SIGINT)
            else:
                stalled = int(next(folder.glob("stalled/*")).name)
                os.kill(process.pid if victim == "parent" else stalled, signal.SIGKILL)
            # The workers share the pipe, so its end shows that they are gone too.
            assert "Traceback" not in process.communicate(timeout=120)[1]
            assert process.returncode == status
        finally:
            process.kill()
    (folder / "hold").unlink()
    (folder / "results" / ".partial-0.json").write_text('{"format": 1, "poi')

    assert main(command) == 0
    assert "2 of 3 points are finished" in capsys.readouterr().err
    assert main([*command[:-1], "1", "--out", "unbroken"]) == 0
    assert (folder / "results" / "ber.csv").read_text() == (folder / "unbroken" / "ber.csv").read_text()
    assert not list(folder.glob("results/.partial*"))


def test_the_manual_has_every_command_and_only_real_options_and_its_example_runs(capsys):
    text = (Path(__file__).parents[2] / "docs" / "cli.md").read_text()
    for command in cli._COMMANDS:
        assert f"`{command}" in text
        assert main([command, "--help"]) == 0
    option = re.compile(r"(?<![\w-])--[a-z][\w-]*")
    assert set(option.findall(text)) <= set(option.findall(capsys.readouterr().out))
    example = re.findall(r"^cdma-rx (.*)", text, re.MULTILINE)
    assert [main([*line.split(), *["--workers=1"] * line.startswith("ber")]) for line in example] == [0] * 6
    assert main(["ber", "--wokers", "2"]) == 2
