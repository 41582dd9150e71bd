"""``cdma-rx decode --live``. Its nodes are new interpreters, which are dear, so there are few of them."""

import os
import re
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest

from cdma_rx.cli import main
from cdma_rx.live import launcher
from cdma_rx.live.processes import Processes


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    Path("scratch").mkdir()
    np.save("x.npy", small.x)
    np.save("pilots.npy", small.pilots)


def decode(topology, *more, files=("x.npy",)):
    return ["decode", *files, "--users", "3", "--pilots", "pilots.npy", "--topology", topology, *more]


def pids(log):
    return [int(pid) for pid in re.findall(r"is process (\d+)", log)]


def running(pid):
    try:
        # An orphan stays a zombie where the first process of a container does not collect it.
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_live_writes_what_the_simulator_writes_and_leaves_nothing_behind(lab, small):
    # The nodes differ in antennas, the frames in codes, and a frame in between was lost.
    parts = {"a.npy": small.x[:, :4], "b.npy": small.x[:, 4:]}
    for name, rows in parts.items():
        np.save(name, np.insert(rows, 1, 0, axis=0))
    np.save("codes.npy", small.codes[[0, 0, 1]])
    options = ("path:2", "--algorithm", "dals", "--seed", "3", "--codes", "codes.npy")
    assert main(decode(*options, "--out", "simulated.npz", files=parts)) == 0

    def keep_the_nodes_inputs():
        start = Processes.start

        def keeping(processes, name, arguments):
            np.save(f"given-{name}.npy", np.load(arguments[2]))
            start(processes, name, arguments)

        Processes.start = keeping

    live = decode(*options, "--live", "--timeout", 120, "--out", "live.npz", files=parts)
    lab.run("launcher", *live, before=keep_the_nodes_inputs)
    assert lab.status("launcher") == 0, lab.log("launcher")
    with np.load("simulated.npz") as expected, np.load("live.npz") as found:
        assert sorted(found) == sorted(expected)
        for name in expected:
            assert (found[name].shape, found[name].dtype) == (expected[name].shape, expected[name].dtype)
            if expected[name].dtype.kind in "fc":
                np.testing.assert_allclose(found[name], expected[name], 1e-8, 1e-8, err_msg=name)
            else:
                np.testing.assert_array_equal(found[name], expected[name], err_msg=name)
    for node, rows in enumerate(parts.values()):
        np.testing.assert_array_equal(np.load(f"given-{node}.npy"), rows)
    assert [running(pid) for pid in pids(lab.log("launcher"))] == [False, False]
    assert not any(Path("scratch").iterdir())


def test_a_killed_node_leaves_zeros_and_a_warning(lab, small):
    np.save("x.npy", small.x[0])

    def kill_the_last():
        start = Processes.start
        Processes.start = lambda processes, name, arguments: (
            start(processes, name, arguments),
            processes.kill({name} & {"2"}),
        )

    lab.run("launcher", *decode("path:3", "--live", "--timeout", 6, "--out", "y.npz"), before=kill_the_last)
    assert lab.status("launcher") == 0, lab.log("launcher")
    assert "warning: node '2' left no result" in lab.log("launcher")
    with np.load("y.npz") as found:
        assert found["alive"].tolist() == [True, True, False]
        np.testing.assert_array_equal(found["bits"], [small.bits[0], small.bits[0], 0 * small.bits[0]])


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_no_node_outlives_an_interrupted_launcher(lab, how):
    def pause_at_the_first_frame():
        follow = Processes.follow

        def pausing(processes, seconds):
            for name, line in follow(processes, seconds):
                if line and line.startswith("Frame 1 "):
                    # With one node paused the other cannot finish, so only the launcher's end can end it.
                    processes.children["1"].send_signal(signal.SIGSTOP)
                    print("struck")
                yield name, line

        Processes.follow = pausing

    np.save("x.npy", np.tile(np.load("x.npy"), (200, 1, 1, 1)))
    live = decode("path:2", "--live", "--timeout", 600, "--out", "y.npz")
    lab.run("launcher", *live, before=pause_at_the_first_frame)
    lab.until(lambda: "struck" in lab.log("launcher"))
    waiting, paused = pids(lab.log("launcher"))
    assert running(waiting) and running(paused)
    os.kill(lab.processes["launcher"].pid, how)
    if how == signal.SIGKILL:
        try:
            lab.until(lambda: not running(waiting))
        finally:
            os.kill(paused, signal.SIGCONT)
        lab.until(lambda: not running(paused))
    else:
        assert lab.status("launcher") == 130
        assert not running(waiting) and not running(paused)
        assert not any(Path("scratch").iterdir())
    assert "Traceback" not in lab.log("launcher")
    assert not Path("y.npz").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["decode", "x.npy", "--users", "3", "--live"], "give --topology too"),
        (decode("path:2", "--timeout", "5"), "give --live too"),
        (decode("path:2", "--live", "--timeout", "0"), "timeout, in seconds"),
        (decode("path:2", "--live", "--link-snr-db", "30"), "live nodes have real links"),
        (decode("path:2", "--live", "--consensus", "gossip"), "cannot gossip"),
        (decode("path:2", "--live", "--algorithm", "als"), "use 'dals'"),
        (decode("path:4", "--live"), "4 nodes"),
        (decode(f"cycle:{launcher.MAX_PROCESSES + 1}", "--live"), "from 1 to 64"),
    ],
)
def test_bad_requests_start_no_process(monkeypatch, capsys, arguments, words):
    monkeypatch.setattr(Processes, "start", lambda *_: pytest.fail("a node was started"))
    assert main([*arguments, "--out", "y.npz"]) == 1
    assert words in capsys.readouterr().err
    assert not any(Path("scratch").iterdir())
